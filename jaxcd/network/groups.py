"""Groups of nodes: those that share a q, and those that count as one user."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from jaxcd import checks
from jaxcd.errors import InputError
from jaxcd.network.plain import Nodes, PlainGraph

GROUP_NAME = r"\w(?:[\w -]*\w)?"  # it becomes a part of the names of axes and columns

# "degree", or selections of nodes, which may have names.
GroupsLike = str | Iterable[Nodes] | Mapping[str, Nodes]
Users = Nodes | Mapping[str, Nodes]
NodeGroups = dict[str, tuple[str, ...]]  # the names of each group's nodes


def node_groups(network: PlainGraph, groups: GroupsLike) -> NodeGroups:
    """Groups that have no names are numbered from 0. No node may be in two."""
    selections: list[tuple[object, Nodes]]
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        checks.choice("grouping", groups, ("degree",))
        degrees, nodes = network.degrees, np.array(network.nodes, object)
        selections = list(enumerate(nodes[degrees == x].tolist() for x in np.unique(degrees)))
    else:
        selections = list(groups.items() if isinstance(groups, Mapping) else enumerate(groups))
    if not selections:
        raise InputError("groups is empty; give at least one group of nodes, or leave it out")
    found: NodeGroups = {}
    owners: dict[str, str] = {}
    for key, selection in selections:
        if not re.fullmatch(GROUP_NAME, name := str(key)):
            raise InputError(
                f"the name of a group is made of letters, digits, spaces, - or _; got {key!r:.60}"
            )
        found[name] = tuple(network.nodes[x] for x in network.select(selection))
        for node in found[name]:
            if owners.setdefault(node, name) != name:
                raise InputError(
                    f"node {node!r} is in two groups, {owners[node]} and {name}; groups cannot "
                    "overlap, so name each node once"
                )
    return found


def user_groups(network: PlainGraph, users: Users) -> NodeGroups:
    """Empty unless the users are given as a mapping."""
    if not isinstance(users, Mapping):
        return {}
    named = {name: [network.nodes[x] for x in network.users(own)] for name, own in users.items()}
    return node_groups(network, named)
