"""Where the sensors are mounted, from the transforms in a bag that never change."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy import ndarray

from ...frames import rotated
from ...recording import Frame
from .bag import Bag
from .messages import wxyz, xyz

BASE = "base_link"
_IDENTITY = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)

Link = tuple[str, tuple[float, ...]]  # a frame's parent, and its pose there


def static_tree(bags: Iterable[Bag]) -> dict[str, Frame]:
    """Every frame of the static transforms, in ``base_link`` if they tie it to that, or else in its root."""
    links = {child: link for bag in bags for child, link in _links(bag).items()}
    names = dict.fromkeys([*links, *(parent for parent, _ in links.values())])
    rooted = {name: _in_root(name, links) for name in names}
    tree = {}
    for name, (root, pose) in rooted.items():
        if BASE in rooted and rooted[BASE][0] == root:  # which may be above it, as base_footprint often is
            root, pose = BASE, _composed(_inverse(rooted[BASE][1]), pose)
        tree[name] = Frame(name, root, _IDENTITY if name == root else tuple(pose.tolist()))
    return tree


def frame_in(tree: Mapping[str, Frame], name: str) -> Frame:
    return tree.get(name, Frame(name, name, _IDENTITY if name == BASE else None))


def turn_between(tree: Mapping[str, Frame], source: str, target: str) -> ndarray | None:
    """The quaternion, ``(1, 4)``, that takes a vector from one frame to another, if the transforms tie them."""
    if source not in tree or target not in tree or tree[source].parent != tree[target].parent:
        return None
    return _composed(_inverse(np.array(tree[target].pose)), np.array(tree[source].pose))[None, 3:]


def _links(bag: Bag) -> dict[str, Link]:
    """Those of ``/tf_static``, and those of ``/tf`` that stay the same, as ROS 1's static publisher writes them."""
    static: dict[str, Link] = {}
    repeated: dict[str, Link] = {}
    moving = set()

    def take(topic: str, _: int, message: Any) -> None:
        for one in message.transforms:
            child, pose = (
                one.child_frame_id.lstrip("/"),
                (*xyz(one.transform.translation), *wxyz(one.transform.rotation)),
            )
            link = one.header.frame_id.lstrip("/"), pose
            if topic.endswith("tf_static"):
                static[child] = link
            elif repeated.setdefault(child, link) != link:
                moving.add(child)

    names = (topic for topic in bag.types if topic.rpartition("/")[2] in ("tf", "tf_static"))
    bag.visit([topic for topic in names if bag.types[topic].lower().endswith("/tfmessage")], take)
    links = {child: link for child, link in repeated.items() if child not in moving} | static
    return {child: x for child, x in links.items() if child and np.isfinite(x[1]).all() and any(x[1][3:])}


def _in_root(name: str, links: Mapping[str, Link]) -> tuple[str, ndarray]:
    pose, passed = np.array(_IDENTITY), {name}
    while name in links and links[name][0] not in passed:  # a faulty tree may have a loop
        name, own = links[name]
        pose = _composed(np.r_[own[:3], np.array(own[3:]) / np.linalg.norm(own[3:])], pose)
        passed.add(name)
    return name, pose


def _composed(outer: ndarray, inner: ndarray) -> ndarray:
    (w, u), (s, v) = (outer[3], outer[4:]), (inner[3], inner[4:])
    position = outer[:3] + rotated(outer[None, 3:], inner[None, :3])[0]
    return np.r_[position, w * s - u @ v, w * v + s * u + np.cross(u, v)]


def _inverse(pose: ndarray) -> ndarray:
    turn = pose[3:] * [1, -1, -1, -1]
    return np.r_[-rotated(turn[None], pose[None, :3])[0], turn]
