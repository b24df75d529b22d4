"""The parts of a detector whose sensors are volumes."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.detector.parts import Parts, no_surfaces
from gpuprop.detector.sensor_surfaces import sensor_of
from gpuprop.errors import InputError
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree

MOST_SURFACES = 2_000_000


class Placements(NamedTuple):
    """A row for each placement of one logical volume, in the global frame."""

    number: np.ndarray
    matrix: np.ndarray
    offset: np.ndarray


def parts_of_volumes(tree: VolumeTree, is_sensitive: Callable[[LogicalVolume], bool]) -> Parts:
    """Each placement of a thin sensitive volume, or of a straw, gets a surface. Any other gives a row on entry."""
    sensitive = [volume for volume in tree.logicals[:-1] if is_sensitive(volume)]
    of_solid = {solid: sensor_of(solid) for solid in {volume.solid for volume in sensitive}}
    sensors = {volume: sensor for volume in sensitive if (sensor := of_solid[volume.solid])}
    parts = no_surfaces(_giving_rows(tree, set(sensitive) - set(sensors)))
    if not sensors:
        return parts
    found = [(at.number, sensors[volume].placed(at.matrix, at.offset)) for volume, at in _placements(tree, sensors)]
    numbers, surfaces = zip(*found, strict=True)
    number = np.concatenate(numbers)
    order, count = np.argsort(number), len(number)
    owner = np.repeat(np.arange(len(found)), [len(each) for each in numbers])[order]
    kind, center, u, v, size, shapes = zip(*surfaces, strict=True)
    return parts._replace(
        geometry_id=number[order].astype(np.uint64) + np.uint64(tree.first_id),
        kind=np.array(kind, int)[owner],
        center=np.concatenate(center)[order],
        u=np.concatenate(u)[order],
        v=np.concatenate(v)[order],
        size=np.array(size)[owner],
        sensitive=np.ones(count, bool),
        shapes=[shapes[each] for each in owner.tolist()],
        layers=[None] * count,
        listed_only=np.zeros(count, bool),
    )


def _giving_rows(tree: VolumeTree, volumes: Collection[LogicalVolume]) -> VolumeTree:
    changed: dict[LogicalVolume, LogicalVolume] = {}

    def renewed(daughters: tuple[Placed, ...]) -> tuple[Placed, ...]:
        return tuple(
            each._replace(volume=changed[each.volume]) if each.volume in changed else each for each in daughters
        )

    for volume in tree.logicals[:-1]:
        if volume in volumes or any(each.volume in changed for each in volume.daughters):
            gives_row = volume.gives_row or volume in volumes
            changed[volume] = dataclasses.replace(volume, daughters=renewed(volume.daughters), gives_row=gives_row)
    return dataclasses.replace(tree, tops=renewed(tree.tops)) if changed else tree


def _placements(tree: VolumeTree, wanted: Collection[LogicalVolume]) -> Iterator[tuple[LogicalVolume, Placements]]:
    held: dict[LogicalVolume, int] = {}
    for volume in tree.logicals:
        held[volume] = (volume in wanted) + sum(held[each.volume] for each in volume.daughters)
    space = tree.logicals[-1]
    if held[space] > MOST_SURFACES:
        raise InputError(
            f"the sensitive volumes would make {held[space]:,} surfaces, and the limit is {MOST_SURFACES:,}; "
            "choose fewer with a narrower pattern of names in `sensitive`"
        )
    waiting: dict[LogicalVolume, list[Placements]] = defaultdict(list)
    waiting[space].append(Placements(np.zeros(1, np.int64), np.eye(3)[None], np.zeros((1, 3))))
    for volume in filter(held.get, reversed(tree.logicals)):  # each after all its mothers
        mothers = Placements(*map(np.concatenate, zip(*waiting.pop(volume), strict=True)))
        if volume in wanted:
            yield volume, mothers
        places = defaultdict(list)
        for place, each in enumerate(volume.daughters):
            if held[each.volume]:
                places[each.volume].append(place)
        for inner, own in places.items():
            waiting[inner].append(_within(mothers, [volume.daughters[each] for each in own], tree.steps[volume][own]))


def _within(mothers: Placements, daughters: list[Placed], steps: np.ndarray) -> Placements:
    matrix = mothers.matrix[:, None] @ np.array([each.matrix for each in daughters])
    offset = np.array([each.offset for each in daughters]) @ mothers.matrix.swapaxes(1, 2) + mothers.offset[:, None]
    return Placements(np.add.outer(mothers.number, steps).ravel(), matrix.reshape(-1, 3, 3), offset.reshape(-1, 3))
