"""What Stair and Evangelista report in PRX Quantum 2, 030301 (2021). Lengths are in Å."""

from collections.abc import Iterable
from dataclasses import dataclass

#: Table I, by Ω and distance. SPQE: error, amplitudes, those of rank ≥ 3, CX, residual elements.
SPQE_H6 = {
    (0.1, 0.5): (0.002153, 30, 0, 2400, 339),
    (0.1, 1.0): (0.006050, 32, 0, 2720, 503),
    (0.1, 1.5): (0.012487, 36, 0, 2944, 1103),
    (0.1, 2.0): (0.015066, 43, 8, 20272, 1087),
    (0.01, 0.5): (0.000013, 79, 24, 15568, 1127),
    (0.01, 1.0): (0.000031, 105, 46, 33232, 2076),
    (0.01, 1.5): (0.000079, 166, 111, 166032, 6074),
    (0.01, 2.0): (0.000141, 169, 114, 226768, 9537),
}
#: Table I. ADAPT-VQE with as many amplitudes: error, CX and gradient elements, for the generalised
#: pool and then for the particle-hole one.
ADAPT_H6 = {
    (0.1, 0.5): ((0.002152, 2400, 8378), (0.002152, 2400, 8378)),
    (0.1, 1.0): ((0.005872, 2720, 8399), (0.005872, 2720, 8399)),
    (0.1, 1.5): ((0.011176, 3040, 8046), (0.011176, 3040, 8046)),
    (0.1, 2.0): ((0.011204, 3560, 15176), (0.010350, 3312, 12592)),
    (0.01, 0.5): ((0.000012, 6608, 87506), (0.000085, 4608, 29707)),
    (0.01, 1.0): ((0.000033, 9244, 166119), (0.000064, 8128, 388182)),
    (0.01, 1.5): ((0.000004, 14528, 566143), (0.000028, 12576, 1437917)),
    (0.01, 2.0): ((0.000018, 14776, 719390), (0.000096, 12944, 1312127)),
}
#: Table II, by Be-H distance. PQE: the energy after each update, and the residual norm before it.
PQE_BEH2 = {
    1.0: [
        (-15.6480381687, 0.2184453066),
        (-15.6500971948, 0.0613327467),
        (-15.6504069826, 0.0088860708),
        (-15.6504328168, 0.0026511924),
        (-15.6504349587, 0.0005328227),
        (-15.6504350041, 0.0000763318),
        (-15.6504350044, 0.0000086198),
    ],
    2.0: [
        (-15.5888292373, 0.2551300809),
        (-15.6022316771, 0.1072484292),
        (-15.6055237786, 0.0175246100),
        (-15.6056880097, 0.0076659595),
        (-15.6057527283, 0.0051078803),
        (-15.6058044053, 0.0012840244),
        (-15.6058068352, 0.0002042506),
        (-15.6058068368, 0.0000663613),
        (-15.6058068335, 0.0000122091),
        (-15.6058068336, 0.0000040077),
    ],
}
#: Table II. VQE: the energy, the gradients so far and their norm, after each iteration of BFGS.
VQE_BEH2 = {
    1.0: [
        (-15.6448482964, 3, 0.3114581416),
        (-15.6478816410, 5, 0.1481817759),
        (-15.6494462890, 7, 0.1065575796),
        (-15.6499421388, 9, 0.0634937794),
        (-15.6500470587, 10, 0.0893255742),
        (-15.6501955946, 11, 0.0657024179),
        (-15.6502874046, 12, 0.0690985413),
        (-15.6503399456, 13, 0.0453884569),
        (-15.6503962522, 14, 0.0249260915),
        (-15.6504228495, 16, 0.0137252110),
        (-15.6504302548, 18, 0.0073189453),
        (-15.6504341054, 20, 0.0037260965),
        (-15.6504346315, 22, 0.0023579786),
        (-15.6504348973, 24, 0.0014145610),
        (-15.6504349615, 26, 0.0008586922),
        (-15.6504349766, 28, 0.0006710048),
        (-15.6504349959, 29, 0.0003518429),
        (-15.6504350027, 31, 0.0001962939),
        (-15.6504350038, 33, 0.0001228873),
        (-15.6504350044, 34, 0.0000505365),
        (-15.6504350045, 36, 0.0000433400),
        (-15.6504350047, 37, 0.0000200500),
    ],
    2.0: [
        (-15.5797540529, 3, 0.7559489104),
        (-15.5993381767, 5, 0.2319720501),
        (-15.6027545167, 7, 0.1024944422),
        (-15.6041840035, 9, 0.1471217958),
        (-15.6050561955, 10, 0.0754837786),
        (-15.6052847256, 12, 0.0580899178),
        (-15.6055945458, 13, 0.0291205752),
        (-15.6056501930, 15, 0.0302968175),
        (-15.6057330619, 16, 0.0197063516),
        (-15.6057681510, 18, 0.0186569595),
        (-15.6058033733, 19, 0.0069816557),
        (-15.6058052286, 21, 0.0045627712),
        (-15.6058057676, 23, 0.0036888638),
        (-15.6058065558, 24, 0.0021623560),
        (-15.6058067218, 26, 0.0015523193),
        (-15.6058068503, 27, 0.0003628532),
        (-15.6058068547, 29, 0.0002829316),
        (-15.6058068601, 30, 0.0000872433),
        (-15.6058068604, 32, 0.0000660842),
        (-15.6058068607, 33, 0.0000166869),
    ],
}
#: The text on Fig. 3: residuals and gradients until H10 is within 1 µEh, by distance.
H10_EVALUATIONS = {0.75: (7, 23), 1.5: (13, 19)}
#: The text on Fig. 5: residual and gradient elements for BeH2 at 1.65 Å, at the tight thresholds.
BEH2_ELEMENTS = (1220, 35155)
#: The text on Fig. 6: the amplitudes that bring H10 at 1.5 Å within 1 mEh of FCI.
H10_AMPLITUDES = {"chain": 3510, "sheet": 4193, "pyramid": 5544}


@dataclass(frozen=True)
class Beside:
    """A cell that shows our value, and the paper's in brackets if it gives one."""

    ours: float
    published: float | None
    spec: str = ".0f"

    def __str__(self) -> str:
        theirs = "" if self.published is None else f" ({self.published:{self.spec}})"
        return f"{self.ours:{self.spec}}{theirs}"

    @property
    def deviation(self) -> float:
        """The relative difference, or 0 if the two agree in the digits shown, or in eight."""
        if self.published is None or f"{self.ours:{self.spec}}" == f"{self.published:{self.spec}}":
            return 0.0
        return round(abs(self.ours / self.published - 1), 8)


def compared(item: str, quantity: str, cells: Iterable[Beside]) -> tuple[str, ...]:
    """Return a row of the summary: the cell that is furthest from the paper's, and how far."""
    cells = list(cells)
    worst = max(reversed(cells), key=lambda cell: cell.deviation)
    same = sum(not cell.deviation for cell in cells)
    ours, theirs = (f"{value:{worst.spec}}" for value in (worst.ours, worst.published))
    verdict = f"{abs(float(ours) / float(theirs) - 1):.1%} off" if worst.deviation else "yes"
    if len(cells) > 1:
        count = f"{same} of {len(cells)} equal"
        verdict = f"{count}; at worst {verdict}" if worst.deviation else f"yes, {count}"
    return (item, quantity, ours, theirs, verdict)


def claimed(item: str, quantity: str, ours: str, claim: str, holds: bool) -> tuple[str, ...]:
    """Return a row of the summary for something that the paper states without a number."""
    return (item, quantity, ours, claim, "yes" if holds else "no")
