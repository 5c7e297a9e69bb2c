"""The real meter, run on recorded readings."""
