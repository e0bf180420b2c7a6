"""What users hand in, and how it is checked: numbers with units and limits, text files, errors."""
