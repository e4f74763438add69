"""What users hold. It hands over to the layers below, and imports PyMC only to fit."""
