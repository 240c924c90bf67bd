"""All that is written out: pictures, reports, stored results and exported problems."""
