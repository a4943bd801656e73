"""The layouts of a sum of norms: a matrix, a graph, or a dense table of weights."""
