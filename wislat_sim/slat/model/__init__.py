"""What all solvers share: path rates, parameters, the space of scenes, and the EKF."""
