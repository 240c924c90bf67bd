"""What names say of sides and stems. Every later stage asks."""
