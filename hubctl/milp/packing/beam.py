"""Decide all schedules together, step by step, keeping the partial solutions that promise most.

What lies behind is exact: loads, states, the store's level and the ceiling. What lies ahead comes from the beliefs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.packing.aiming import Aiming
from hubctl.milp.packing.beliefs import Beliefs
from hubctl.milp.packing.diagram import distinct, fingerprints
from hubctl.milp.packing.ledger import Ledger
from hubctl.milp.packing.paths import APART, smallest_push
from hubctl.milp.packing.schedules import Schedule

SPARE = 3  # times the width, while a step is only partly decided
SAME = 0.5  # states closer than this part of the smallest push count as one
FADE = 6  # steps before the end, from which on what guests have not made up for is there to stay


class Style(NamedTuple):
    width: int  # partial solutions kept after each step
    daring: float  # 1 goes by the best way on from each; 0 prefers those with many good ways
    lateness: float  # what a guest's push counts for if it is still to come: less of it will leak away


class _Move(NamedTuple):
    """One schedule's choices for one step, for the lines that are kept."""

    line: Ints  # the line that each comes from
    arc: Ints  # node * choices + choice
    hope: Floats
    state: Floats | None
    early: Floats | None


class _Lines(NamedTuple):
    """Partial solutions within a step."""

    parent: Ints
    score: Floats
    load: Floats
    pushes: dict[int, Floats]  # on the chains still to be decided


class Beam:
    def __init__(
        self, schedules: list[Schedule], guests: dict[int, Floats], beliefs: Beliefs, aiming: Aiming, style: Style
    ) -> None:
        """`guests` is what the graph of each chain expects other schedules to push."""
        self.schedules, self.guests, self.beliefs, self.style = schedules, guests, beliefs, style
        self.hosts = {host for number, each in enumerate(schedules) for host in each.pushed if host != number}
        # With room to spare under the caps there is less need to keep many ways open.
        self.ahead = beliefs.costs_ahead((1 + style.daring) / 2 if aiming.aim.ample else style.daring)
        self.crowding = aiming.first_softness
        self.ledger = Ledger(beliefs.sums, aiming.aim, beliefs.outlook)
        self.grain = np.array([SAME * smallest_push(each.layers) if each.chain else 1.0 for each in schedules])
        # By schedule and partial solution. `early` is what guests have pushed beyond what the graph expected so far.
        self.node = np.zeros((len(schedules), 1), np.int64)
        self.state, self.hope, self.early = np.zeros((3, len(schedules), 1))
        self.score, self.handicap = np.zeros((2, 1))
        self.plain = np.array([each.chain is None for each in schedules])

    def search(self, size: int, stop: Callable[[], bool]) -> Floats | None:
        """Values for the schedules' columns among so many; None at a dead end."""
        trail = []
        for step in range(self.beliefs.sums.steps):
            if stop() or (taken := self._advance(step)) is None:
                return None
            trail.append(taken)
        values, at = np.zeros(size), int(self.ledger.final(self.score).argmin())
        for step, (parent, arcs) in reversed(list(enumerate(trail))):
            for schedule, arc in zip(self.schedules, arcs[:, at].tolist(), strict=True):
                layer = schedule.layers[step]
                values[layer.columns] = layer.values[divmod(arc, layer.cost.shape[1])]
            at = parent[at]
        return values

    def _advance(self, step: int) -> tuple[Ints, Ints] | None:
        """Returns the parent and the arcs of each partial solution that is kept."""
        lines = _Lines(np.arange(len(self.score)), self.score, np.zeros(len(self.score)), {})
        moves: dict[int, _Move] = {}
        for number, schedule in enumerate(self.schedules):
            layer = schedule.layers[step]
            if schedule.chain or layer.cost.size > 1 or layer.outputs.any() or layer.target.any():
                lines, moves[number] = self._branch(step, number, lines)
                if not len(lines.score):
                    return None
        score, ranking = self.ledger.enter(step, lines.parent, lines.load + self.beliefs.background[step], lines.score)
        order = index = ranking.argsort()
        shape = len(self.schedules), len(order)
        (node, arcs), (state, hope, early) = np.zeros((2, *shape), np.int64), np.zeros((3, *shape))
        for number, move in reversed(moves.items()):
            arcs[number], hope[number] = move.arc[index], move.hope[index]
            node[number] = self.schedules[number].layers[step].target.take(arcs[number])
            if move.state is not None:
                state[number] = move.state[index]
            if move.early is not None:
                early[number] = move.early[index]
            index = move.line[index]
        best = self._survivors(node, state, ranking[order])
        self.node, self.state, self.hope, self.early = node[:, best], state[:, best], hope[:, best], early[:, best]
        self.score = score[order[best]]
        self.ledger.keep(order[best])
        return lines.parent[order[best]], arcs[:, best].astype(np.int32)

    def _survivors(self, node: Ints, state: Floats, ranking: Floats) -> Ints:
        """Of lines in order of rank, the best of each kind. Lines that differ only in their chains get a handicap."""
        unlike = np.sort(distinct(fingerprints(np.concatenate([node, state / self.grain[:, None]]).T))[0])
        handicap = self.crowding * np.log1p(_places(fingerprints(node[self.plain][:, unlike].T)))
        kept = (ranking[unlike] + handicap).argsort()[: self.style.width]
        self.handicap = handicap[kept]
        return np.asarray(unlike[kept])

    def _branch(self, step: int, number: int, lines: _Lines) -> tuple[_Lines, _Move]:
        """Go on from each line with each choice that one schedule has there."""
        schedule, parent, pushes = self.schedules[number], lines.parent, dict(lines.pushes)
        layer, node, ahead = schedule.layers[step], self.node[number].take(parent), self.ahead[step][number]
        target, cost, outputs = layer.target.take(node, 0), layer.cost.take(node, 0), layer.outputs.take(node, 0)
        state = early = None
        if chain := schedule.chain:
            idle, place = chain.kept[step] * self.state[number].take(parent) + chain.pull[step], target * APART
            if number in self.hosts:
                pushed = pushes.pop(number, 0.0)
                idle, early = idle + pushed, self.early[number].take(parent) + (pushed - self.guests[number][step])
                # A guest that has run early will not run later, as the graph expects it to.
                place = place - self.style.lateness * early[:, None] * min(1.0, (len(self.ahead) - 1 - step) / FADE)
            state, toll = chain.settle(step, idle[:, None] + outputs[..., 1])
            cost += toll
            hope = np.interp(place + state, self.beliefs.lattice.paths[number][step].places, ahead)
        else:
            hope = ahead.take(target)
        score = ((lines.score - self.hope[number].take(parent))[:, None] + cost + hope).ravel()
        load = (lines.load[:, None] + outputs[..., 0]).ravel()
        kept, most = np.flatnonzero(score < np.inf), SPARE * self.style.width
        if len(kept) > most:
            rest = self.beliefs.cost_of_step(step, number + 1, load)
            kept = (score + rest + self.handicap.take(parent).repeat(cost.shape[1])).argpartition(most)[:most]
        line, choices = kept // cost.shape[1], cost.shape[1]
        pushes = {host: push.take(line) for host, push in pushes.items()}
        for channel, host in enumerate(schedule.pushed, 1):
            if host != number:
                pushes[host] = pushes.get(host, 0.0) + outputs[..., channel].take(kept)
        move = _Move(
            line,
            kept + (node.take(line) - line) * choices,
            hope.take(kept),
            None if state is None else state.take(kept),
            None if early is None else early.take(line),
        )
        return _Lines(parent.take(line), score.take(kept), load.take(kept), pushes), move


def _places(keys: Ints) -> Ints:
    """For each key, how many like it come before."""
    order, places = keys.argsort(kind="stable"), np.empty(len(keys), np.int64)
    ordered = keys[order]
    places[order] = np.arange(len(keys)) - ordered.searchsorted(ordered)
    return places
