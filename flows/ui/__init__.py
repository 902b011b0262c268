"""The workbench of `dfk ui`: pages in a browser over the Python API, drawn by NiceGUI and its Plotly."""
