"""From the graph to source code, and from source code to callables."""
