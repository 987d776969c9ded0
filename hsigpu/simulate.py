"""Simulated scenes with known truth, and the published noise studies."""

from hsigpu.workflows.studies import Study, osp_study, pocs_study
from hsigpu.workflows.synthetic import (
    Simulation,
    add_noise,
    blur,
    implant,
    materials,
    mix,
    road_scene,
    scene,
    subsample,
)

__all__ = [
    "Simulation",
    "Study",
    "add_noise",
    "blur",
    "implant",
    "materials",
    "mix",
    "osp_study",
    "pocs_study",
    "road_scene",
    "scene",
    "subsample",
]
