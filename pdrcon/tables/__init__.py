"""From a table to twins: every guess about names and shapes. The mathematics never imports it."""
