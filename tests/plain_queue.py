"""One user's queue, a frame at a time and in exact fractions, to check the batched one against."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass
class Frame:
    size: Fraction
    unsent: Fraction
    last_slot: int


class PlainQueue:
    def __init__(self, deadline_slots):
        self.deadline_slots, self.frames, self.slot = deadline_slots, [], 0

    def admit(self, size):
        if size:
            last_slot = self.slot + self.deadline_slots - 1
            self.frames.append(Frame(Fraction(size), Fraction(size), last_slot))

    def state(self):
        """The backlog, the slots to the next deadline, and the least steady rate."""
        backlog = needed = 0
        for frame in self.frames:
            backlog += frame.unsent
            needed = max(needed, backlog / (frame.last_slot - self.slot + 1))
        left = self.frames[0].last_slot - self.slot + 1 if self.frames else 0
        return float(backlog), left, float(needed)

    def serve(self, capacity):
        """Sent, delivered, late and wasted."""
        room, sent, delivered, late, wasted, kept = Fraction(capacity), 0, 0, 0, 0, []
        for frame in sorted(self.frames, key=lambda it: it.last_slot):
            part = min(room - sent, frame.unsent)
            frame.unsent -= part
            sent += part
            if frame.unsent == 0:
                delivered += frame.size
            elif frame.last_slot == self.slot:
                late += frame.size
                wasted += frame.size - frame.unsent
            else:
                kept.append(frame)
        self.frames, self.slot = kept, self.slot + 1
        return tuple(map(float, (sent, delivered, late, wasted)))
