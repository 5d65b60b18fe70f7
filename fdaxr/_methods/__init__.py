"""A package for each method, and what they share. docs/architecture.md shows a fit's way through them."""
