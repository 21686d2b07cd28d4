from tests.peers.node_client import peer

__all__ = ["peer"]
