"""The concealed information test (Farwell and Donchin 1991)."""
