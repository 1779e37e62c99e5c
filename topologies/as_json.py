"""``python -m treecast.topologies.as_json TOPOLOGY`` prints any network as node-link JSON."""

import json
import sys

import networkx as nx

from treecast.algorithms.errors import TreecastError
from treecast.topologies.reading import read

if __name__ == "__main__":
    try:
        json.dump(nx.node_link_data(read(sys.argv[1]), edges="links"), sys.stdout, default=str)
    except TreecastError as error:
        sys.exit(str(error))
