"""Seeded PRISM models with synchronisation, renaming, formulas, booleans and shifted ranges."""

import numpy as np


def random_model(seed):
    """Its text, and a property of each kind. No update leaves a range, and all states recur."""
    rng = np.random.default_rng([seed, 7])

    def one_of(*options):
        return options[rng.integers(len(options))]

    def rate():
        return f"{rng.integers(2, 30) / 10}"

    low, top, span = int(rng.integers(-2, 3)), int(rng.integers(2, 5)), int(rng.integers(2, 4))
    serving = one_of(
        "mu", "mu*x", "min(x, 2)*mu/3", "(up ? mu : mu/4)", "pow(1.5, x)", "mu/(1+load)"
    )
    feeding = one_of("true", "!up | x < 2", "load <= TOP", "up => x != 1", "(x > 0) = up")
    jump = one_of(
        "min(x+2, TOP)", "TOP", "max(x-1, 0)", "mod(x+1, TOP)", "floor(x/2)", "(up ? 1 : x)"
    )
    ticking = one_of("true", "z > LOW", "z != LOW+1 | g = 0")
    full = one_of("x = TOP & y >= 2", "x + y >= 2*TOP - 1", f"z = LOW+{span} & !on", "load > TOP")
    text = f"""ctmc
const int TOP = {top};
const LOW = {low};
const double mu = {rate()};
const double nu = mu/{rng.integers(2, 5)} + 1/7;
const bool eager = {one_of("true", "false")};
formula load = x + (up ? 1 : 0);
global g : [0..1];

module first
  x : [0..TOP] init {rng.integers(0, 2)};
  up : bool init true;
  [] x < TOP & ({feeding}) -> {rate()} : (x'=x+1);
  [] x > 0 -> {serving} : (x'=x-1) + {rate()}/9 : (x'=0) & (up'=!up);
  [] !up -> {rate()} : (up'=true) & (g'=1-g);
  [hand] x > 0 & (up | eager) -> {rate()} : (x'=x-1);
  [tick] true -> 0.4 : (x'={jump}) + 0.6 : true;
  [tick] x = TOP -> mu : (up'=x > 1 & g = 1);
endmodule

module second = first [x=y, up=on, hand={one_of("hand", "pass")}, mu=nu] endmodule

module store
  z : [LOW..LOW+{span}] init LOW;
  [hand] z < LOW+{span} -> {one_of("1", "1 + z - LOW", "2")} : (z'=z+1);
  [] z > LOW -> (z - LOW)*{rate()} : (z'=z-1);
  [tick] {ticking} -> {rate()} : {one_of("true", "(z'=LOW)")};
endmodule

label "full" = {full};
rewards "jobs" true : x + y; endrewards
"""
    holding = one_of("up | on", "x + y > 0 | z = LOW", "g = 0", "!(y = TOP & x = 0)", "x > 0")
    properties = [
        f'P=? [F<={rate()} "full"]',
        f'P=? [{holding} U "full"]',
        f'P=? [{holding} U[0,{rate()}] "full"]',
        f'S=? [{one_of("!up & z > LOW", "y = 0", "x - y >= 2")} | "full"]',
    ]
    return text, properties
