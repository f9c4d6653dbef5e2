"""Figures drawn straight to SVG. Importing Matplotlib and drawing with it takes longer than fitting a linear model."""
