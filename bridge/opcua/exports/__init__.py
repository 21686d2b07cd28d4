"""Files that describe the OPC UA server to other tools."""
