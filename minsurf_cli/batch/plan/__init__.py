"""From inputs and settings to tasks. No pixel is read here."""
