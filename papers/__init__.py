"""The experiments of the five papers that tripletide implements."""
