"""The HTML report, and the style that every picture shares."""
