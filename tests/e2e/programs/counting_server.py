"""The Python SDK's server under uvicorn's defaults. Usage: counting_server.py [KEY-FILE CERT-FILE]"""

import socket
import sys
from collections import Counter

import uvicorn
from mcp.server.mcpserver import MCPServer

server = MCPServer("counting", log_level="ERROR")
runs: Counter[str] = Counter()


@server.tool()
def count(key: str) -> dict[str, int]:
    """Says how often it has run with this key."""
    runs[key] += 1
    return {"runs": runs[key]}


listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
key_file, cert_file = sys.argv[1:] or (None, None)
config = uvicorn.Config(server.streamable_http_app(), log_level="error", ssl_keyfile=key_file, ssl_certfile=cert_file)
uvicorn.Server(config).run(sockets=[listener])
