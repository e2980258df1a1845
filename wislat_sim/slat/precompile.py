"""Run as a program, it compiles the solvers' kernels while the first walk is still being read."""

import gc

if __name__ == "__main__":
    gc.disable()  # collections would take a tenth of its short life
    import numpy as np

    from wislat_sim import Doppler, Known, slat

    time_s = np.arange(40) / 20
    doppler = Doppler(time_s, 20 * np.sin(time_s[:, None] + np.arange(3)))
    slat.solve_joint(doppler, Known(), slat.SolverSettings())
