"""Answers worked out another way: Newton's method on the admittance matrix, and the whole cone in HiGHS."""

import highspy
import numpy as np


def newton(size, branches, drawn, shunts=0.0, source=1.0):
    """Voltages and the supply, per unit, with bus 0 as the source. A branch is (from, to, z, charging, tap)."""
    admittance = np.diag(np.zeros(size, complex) + shunts)
    for start, end, z, charging, tap in branches:
        admittance[start, start] += (1 / z + 0.5j * charging) / abs(tap) ** 2
        admittance[start, end] -= 1 / z / np.conj(tap)
        admittance[end, start] -= 1 / z / tap
        admittance[end, end] += 1 / z + 0.5j * charging
    voltage = np.full(size, complex(source))
    voltage[1:] = np.linalg.solve(admittance[1:, 1:], -admittance[1:, 0] * source)
    for _ in range(30):
        current = admittance @ voltage
        mismatch = voltage * current.conj() + drawn
        own, other = np.diag(current.conj())[1:, 1:], (voltage[:, None] * admittance.conj())[1:, 1:]
        jacobian = np.hstack([own + other, 1j * (own - other)])
        step = np.linalg.solve(
            np.vstack([jacobian.real, jacobian.imag]), -np.append(mismatch.real[1:], mismatch.imag[1:])
        )
        voltage[1:] += step[: size - 1] + 1j * step[size - 1 :]
        if np.abs(step).max() < 1e-13:
            return voltage, mismatch[0]
    raise AssertionError("Newton's method did not converge")


def cone_optimum(lines, demand, sun, fixed, price, floor, penalty, battery=None):
    """The least cost, per unit, with every line's P, Q, l and v as variables and a cut for each cone.

    `lines` are (parent, bus, z, most current); `demand`, `sun` and `fixed` are by hour and bus. A battery is
    (bus, power, energy): lossless, and half full at both ends. Exports earn nothing.
    """
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    add, require, endless = solver.addVariable, solver.addConstr, highspy.kHighsInf
    cones, stored = [], 0.0
    for hour, loads in enumerate(demand):
        volts = [add(1, 1), *(add(floor**2) for _ in lines)]
        real, reactive = [], []
        for load, rays, other in zip(loads, sun[hour], fixed[hour], strict=True):
            shed = add(0, 1, penalty * load.real)
            real.append((load + other).real - load.real * shed - add(0, rays))
            reactive.append((load + other).imag - load.imag * shed)
        if battery:
            charge = add(-battery[1], battery[1])
            real[battery[0]] += charge
            stored, room = stored + charge, battery[2] / 2 * (hour < len(demand) - 1)
            require(-room <= stored <= room)
        for parent, bus, z, most in sorted(lines, key=lambda line: -line[1]):
            p, q, squared = add(-endless), add(-endless), add(0, most**2)
            require(p == real[bus] + z.real * squared)
            require(q == reactive[bus] + z.imag * squared)
            require(volts[bus] == volts[parent] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * squared)
            real[parent] += p
            reactive[parent] += q
            cones.append((p, q, squared, volts[parent]))
        require(add(0, endless, price[hour]) >= real[0])
    for _ in range(100):
        solver.run()
        values, cuts = solver.getSolution().col_value, 0
        for p, q, squared, v in cones:
            at_p, at_q = values[p.index] / values[v.index], values[q.index] / values[v.index]
            if (at_p**2 + at_q**2) * values[v.index] - values[squared.index] > 1e-8:
                require(squared >= 2 * at_p * p + 2 * at_q * q - (at_p**2 + at_q**2) * v)
                cuts += 1
        if not cuts:
            return solver.getObjectiveValue()
    raise AssertionError("the cuts did not converge")
