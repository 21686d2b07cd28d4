"""The service sets of OPC 10000-4. Each service takes decoded parameters and returns bytes."""
