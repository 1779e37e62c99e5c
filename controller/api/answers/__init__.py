"""The API's answers. Each model makes the answer, and its part of the OpenAPI document."""

from treecast.controller.api.answers.base import Json
from treecast.controller.api.answers.inspection import EventPage, Groups, Trace
from treecast.controller.api.answers.network import Link, Loads, Topology
from treecast.controller.api.answers.service import Algorithms, Health, Problem
from treecast.controller.api.answers.sessions import Rebalanced, Session, SessionPage, TimedPlan

__all__ = [
    "Algorithms",
    "EventPage",
    "Groups",
    "Health",
    "Json",
    "Link",
    "Loads",
    "Problem",
    "Rebalanced",
    "Session",
    "SessionPage",
    "TimedPlan",
    "Topology",
    "Trace",
]
