"""The models of the fitting benchmark, and the figures that a fit of their records has to give."""

from dataclasses import dataclass, field

import dynsched as ds


@dataclass(frozen=True)
class FitCase:
    """`estimates` has each unknown's value and error. Figures in text are compared to their last digit."""

    file: str
    process: ds.Process
    unknown: str
    sum_of_squares: float
    estimates: dict = field(default_factory=dict)
    profiles: dict = field(default_factory=dict)
    sigma: str | None = None
    ignore: tuple = ()


def model(parameters, definitions=None, controls=(), **states):
    return ds.Process(
        duration={},
        parameters=parameters,
        definitions=definitions or {},
        controls={name: {"min": 0, "max": 1000} for name in controls},
        states={name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()},
    )


def pinene(guess):
    return model(
        dict.fromkeys(("k1", "k2", "k3", "k4", "k5"), guess),
        pinene=(100, "-(k1 + k2) * pinene"),
        dipentene=(0, "k1 * pinene"),
        alloocimene=(0, "k2 * pinene - (k3 + k4) * alloocimene + k5 * dimer"),
        pyronene=(0, "k3 * alloocimene"),
        dimer=(0, "k4 * alloocimene - k5 * dimer"),
    )


GASOIL = model({"k1": 1, "k2": 1, "k3": 1}, oil=(1, "-(k1 + k3) * oil^2"), gasoline=(0, "k1 * oil^2 - k2 * gasoline"))
METHANOL = model(
    dict.fromkeys(("k1", "k2", "k3", "k4", "k5"), 1),
    {"d": "(k2 + k5) * methanol + olefins"},
    methanol=(1, "-(2 * k2 - k1 * olefins / d + k3 + k4) * methanol"),
    olefins=(0, "k1 * methanol * (k2 * methanol - olefins) / d + k3 * methanol"),
    others=(0, "k1 * methanol * (olefins + k5 * methanol) / d + k4 * methanol"),
)
SEMIBATCH = model(
    {"k1": 14, "k2": 90, "E1": 27000, "E2": 45000},
    {"r1": "k1 * exp(-E1 / (8.314 * Tr)) * Ca", "r2": "k2 * exp(-E2 / (8.314 * Tr)) * Cb"},
    ("Fa", "Tc"),
    Ca=("Ca0", "Fa / V - r1"),
    Cb=("Cb0", "r1 - r2"),
    Cc=("Cc0", "r2"),
    V=(1, "0.05 * Fa"),
    Tr=(300, "(195 * Fa * (300 - Tr) / V + 40000 * r1 + 50000 * r2 + 6.1 * (Tc - Tr)) / 3900"),
)
KODAK = model(
    {"k1": 2500, "k2": 1100, "A0": 2.5},
    {"q": "feed / 0.728", "lc": "C / (C + 2 * D)"},
    ("feed",),
    V=(2370, "q"),
    A=("A0", "-k1 * A * B / V"),
    B=(0, "0.00721 * q - (k1 * A + k2 * C) * B / V"),
    C=(0, "(k1 * A - k2 * C) * B / V"),
    D=(0, "k2 * C * B / V"),
)
_PINENE = {
    "k1": (5.92585e-5, 0.05071e-5),
    "k2": (2.96340e-5, 0.04911e-5),
    "k3": (2.04728e-5, 0.30950e-5),
    "k4": (27.4468e-5, 2.3207e-5),
    "k5": (3.99795e-5, 0.83840e-5),
}

# The sums of squares of pinene, gasoil and methanol agree with COPS 3. NIST certifies boxbod, misra1a and rat42. The
# other figures come from a separate program, and were confirmed by a second integrator with finite differences.
TARGETS = {
    "pinene": FitCase(
        "pinene",
        pinene(1e-4),
        "k1,k2,k3,k4,k5",
        19.872167,
        _PINENE,
        {"k3": ("1.431e-5", "2.734e-5"), "k5": ("2.395e-5", "6.147e-5")},
    ),
    "pinene from 1": FitCase("pinene", pinene(1), "k1,k2,k3,k4,k5", 19.872167, _PINENE),
    "gasoil": FitCase(
        "gasoil",
        GASOIL,
        "k1,k2,k3",
        5.236596e-3,
        {"k1": (11.8467, 0.33514), "k2": (8.34452, 0.31599), "k3": (1.00144, 0.35866)},
    ),
    "methanol": FitCase(
        "methanol",
        METHANOL,
        "k1=0:,k2=0:,k3=0:,k4=0:,k5=0:",
        9.022290e-3,
        {
            "k1": (1.77518, 0.30734),
            "k2": (2.16798, 0.15558),
            "k3": (1.85756, 0.20216),
            "k4": (1.80245, 0.076319),
            "k5": (0, None),
        },
    ),
    "boxbod": FitCase(
        "boxbod",
        model({"b1": 1, "b2": 1}, y=(0, "b2 * (b1 - y)")),
        "b1,b2",
        1168.0089,
        {"b1": (213.80941, 12.3545), "b2": (0.54723749, 0.104560)},
        {"b1": ("180.97", "258.57"), "b2": ("0.3026", "1.0731")},
    ),
    "misra1a": FitCase(
        "misra1a",
        model({"b1": 500, "b2": 1e-4}, y=(0, "b2 * (b1 - y)")),
        "b1,b2",
        0.12455139,
        {"b1": (238.94213, 2.70701), "b2": (5.5015643e-4, 7.26687e-6)},
    ),
    "rat42": FitCase(
        "rat42",
        model({"b1": 100, "b2": 1, "b3": 0.1}, y=("b1 / (1 + exp(b2))", "b3 * y * (1 - y / b1)")),
        "b1,b2,b3",
        8.0565229,
        {"b1": (72.462238, 1.73403), "b2": (2.6180768, 0.0882952), "b3": (0.06735920, 0.00344657)},
    ),
    "bard": FitCase(
        "bard",
        model({"k0": 750, "E": 1200}, A=(1, "-k0 * exp(-E / T) * A")),
        "k0,E",
        0.03976002,
        {"k0": (855.74, 261.09), "E": (970.93, 69.041)},
        {"k0": ("470.5", "1652.9"), "E": ("833.7", "1120.6")},
    ),
    "semibatch": FitCase(
        "semibatch",
        SEMIBATCH,
        "k1,k2,E1,E2",
        578.8497,
        {"k1": (14.663, 2.3697), "k2": (90.588, 8.5164), "E1": (29902.9, 441.23), "E2": (40154.1, 263.40)},
        sigma="Ca=0.2,Cb=0.2,Cc=0.2,Tr=1",
    ),
    "kodak": FitCase(
        "kodak", KODAK, "A0,k2", 0.1314534, {"A0": (2.34911, 0.0027566), "k2": (1204.13, 94.653)}, sigma="lc=100%"
    ),
}
# Each with the unknowns that may have no error, and the figures that the records do fix.
UNIDENTIFIABLE = {
    "gasoil, oil alone": (
        FitCase("gasoil", GASOIL, "k1,k2,k3", 4.614617e-3, ignore=("gasoline",)),
        {"k1", "k2", "k3"},
        {"k1 + k3": (lambda k: k["k1"] + k["k3"], "12.848")},
    ),
    "kodak with k1": (
        FitCase("kodak", KODAK, "A0,k1,k2", 0.0883477, sigma="lc=100%"),
        {"k1", "k2"},
        {"A0": (lambda k: k["A0"], "2.35027"), "k1 / k2": (lambda k: k["k1"] / k["k2"], "2.2452")},
    ),
}
