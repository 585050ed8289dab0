"""The drawing code behind `report.figures`, by topic."""
