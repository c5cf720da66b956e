"""Reads CIM RDF/XML, such as CGMES, straight into a Network. Start at `reader.py`."""
