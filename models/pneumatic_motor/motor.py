"""A motor with a state, driven by valve commands and advanced in blocks."""

import math

import numpy as np

from models.contract import Array, ParameterError, Signals
from models.gas import AIR_GAS_CONSTANT, AIR_HEAT_RATIO, LAMINAR_SHARE
from models.pneumatic_motor import air, mechanics
from models.pneumatic_motor.cam import Cam, Contact, phase, profile
from models.pneumatic_motor.integration import INPUTS, OUTPUTS, integrate, read_outputs
from models.pneumatic_motor.parameters import MotorParameters

SHORTEST_STEP = 1e-7  # s
HOTTEST = 2.2  # times the supply temperature: what charging can make of a chamber's air


def contact(motor: MotorParameters, *, static: bool) -> Contact:
    return Contact(
        float(motor.cam_friction_static if static else motor.cam_friction),
        float(motor.guide_friction_static if static else motor.guide_friction),
        float(motor.guide_length),
        motor.torque_law == "exact",
    )


def _depth(cam: Cam, angle: float, side: int) -> float:
    """How far a piston can extend with the shaft at `angle`."""
    return profile(cam, phase(cam, float(angle), side))[0] - cam.dedendum_radius


def _rod_extension(cam: Cam) -> float:
    """A through rod is made 2% shorter than would touch the cam with both ends at once."""
    angles = [*np.linspace(0, cam.step_angle, 60), -cam.offset_angle]
    return 0.98 * min(_depth(cam, angle, 0) + _depth(cam, angle, 1) for angle in angles)


def _mechanism(motor: MotorParameters, *, clamped: bool) -> mechanics.Mechanism:
    cam = motor.cam()
    stroke = cam.addendum_radius - cam.dedendum_radius
    rod = _rod_extension(cam) if motor.double_acting else stroke
    return mechanics.Mechanism(
        cam=cam,
        contact=contact(motor, static=clamped),
        atmosphere=float(motor.atmosphere),
        piston_area=float(motor.piston_area),
        dead_volume=float(motor.dead_volume),
        spring_rate=0.0 if motor.double_acting else float(motor.spring_rate),
        spring_preload=0.0 if motor.double_acting else float(motor.spring_preload),
        piston_friction=float(motor.piston_friction),
        piston_friction_static=float(motor.piston_friction_static),
        piston_damping=float(motor.piston_damping),
        double_acting=motor.double_acting,
        rod_extension=rod,
        retracted=rod - stroke,
        rotor_inertia=float(motor.cam_inertia if motor.cam_turns else motor.rotor_inertia),
        seal_torque=float(motor.seal_torque),
        shaft_stiffness=motor.shaft_stiffness,
        load_inertia=float(motor.load_inertia),
        brake_arm=float(motor.brake_arm),
        brake_friction=float(motor.brake_friction),
        brake_friction_static=float(motor.brake_friction_static),
        brake_decay=float(motor.brake_decay),
        reverse_torque=float(motor.reverse_torque),
        clamped=clamped,
    )


def _air_path(motor: MotorParameters) -> air.AirPath:
    line_area = math.pi / 4 * motor.line_diameter**2
    return air.AirPath(
        atmosphere=float(motor.atmosphere),
        temperature=float(motor.temperature),
        valve_area=float(motor.valve_area),
        exhaust_area=float(motor.exhaust_area),
        leak_area=float(motor.leak_area),
        valve_volume=float(motor.valve_volume),
        line_volume=line_area * motor.line_length,
        junction_volume=float(motor.port_volume if motor.cam_turns else motor.junction_volume),
        line_passage=line_area / math.sqrt(motor.line_loss),
        junction_passage=line_area / math.sqrt(motor.junction_loss),
        cylinder_passage=motor.inlet_area / math.sqrt(motor.inlet_loss),
        warming_rate=1 / motor.warming_time,
        exact=motor.energy_balance == "exact",
    )


def _stable_step(motor: MotorParameters, machine: mechanics.Mechanism, path: air.AirPath) -> float:
    """The step that the quickest chamber, the piston and the shaft's ringing all allow."""
    ports = max(path.valve_area, path.exhaust_area)
    drain = max(
        (ports + path.line_passage) / path.valve_volume,
        (path.line_passage + path.junction_passage) / path.line_volume,
        (path.junction_passage + path.cylinder_passage + path.leak_area) / path.junction_volume,
        path.cylinder_passage / machine.dead_volume,
    )
    chamber = drain * AIR_HEAT_RATIO * math.sqrt(2 * AIR_GAS_CONSTANT * HOTTEST * path.temperature)
    gas_spring = AIR_HEAT_RATIO * (motor.supply + motor.atmosphere) * machine.piston_area**2
    inertia = 1 / (1 / machine.rotor_inertia + 1 / machine.load_inertia)
    return min(
        2.7 * math.sqrt(LAMINAR_SHARE) / chamber,
        machine.piston_damping * machine.dead_volume / gas_spring,
        0.05 * math.sqrt(inertia / machine.shaft_stiffness),
    )


class Motor:
    """It starts vented and at rest, with the first piston's tip on its driving profile."""

    def __init__(self, parameters: MotorParameters, interval: float) -> None:
        self.parameters = parameters
        self._machine = _mechanism(parameters, clamped=False)
        self._path = _air_path(parameters)
        longest = min(parameters.time_step, _stable_step(parameters, self._machine, self._path))
        if longest < SHORTEST_STEP:
            raise ParameterError(
                f"these parameters need time steps of {longest:.1g} s: look for a volume or an "
                "inertia that is far too small, or an area that is far too large"
            )
        self._steps = math.ceil(interval / longest - 1e-9)
        self._step = interval / self._steps
        self._openings = np.zeros(2)
        self._modes = np.zeros(mechanics.MODES_SIZE)
        self._state = np.zeros(mechanics.STATE_SIZE)
        self._place(parameters.start_angle)
        self._state[mechanics.LOAD_ANGLE] -= parameters.start_torque / parameters.shaft_stiffness

    def _place(self, angle: float) -> None:
        machine, path, state = self._machine, self._path, self._state
        state[:] = self._modes[:] = 0.0
        state[[mechanics.ANGLE, mechanics.LOAD_ANGLE]] = angle
        first = _depth(machine.cam, angle, 0)
        extensions = (first, machine.rod_extension - first if machine.double_acting else 0.0)
        density = path.atmosphere / (AIR_GAS_CONSTANT * path.temperature)
        for side, extension in zip(self._sides(), extensions, strict=True):
            side[: air.MASS] = path.atmosphere
            side[air.EXTENSION] = extension
            side[air.MASS : air.MASS + 4] = density * self._volumes(extension)

    def _sides(self) -> Array:
        return self._state[: 2 * air.SIDE].reshape(2, air.SIDE)

    def _volumes(self, extension: float) -> Array:
        machine, path = self._machine, self._path
        cylinder = machine.dead_volume + machine.piston_area * (extension - machine.retracted)
        return np.array([path.valve_volume, path.line_volume, path.junction_volume, cylinder])

    def clamp(self, angle: float) -> None:
        """Vent, turn the shaft to `angle` and hold the load there, as for a stall test (V.1)."""
        self._machine = _mechanism(self.parameters, clamped=True)
        self._place(angle)

    def release(self) -> None:
        self._machine = _mechanism(self.parameters, clamped=False)

    def load(self, reverse_torque: float) -> None:
        self._machine = self._machine._replace(reverse_torque=float(reverse_torque))

    def air_mass(self) -> float:
        """The air in all chambers, in kg."""
        return float(self._sides()[:, air.MASS : air.MASS + 4].sum())

    def net_inflow(self) -> float:
        """The air taken from the supply less the air lost to the room, in kg."""
        return float(self._sides()[:, air.NET_INFLOW].sum())

    def air_energy(self) -> float:
        """The internal energy of the air in all chambers, in J."""
        work = sum(side[:4] @ self._volumes(side[air.EXTENSION]) for side in self._sides())
        return float(work / (AIR_HEAT_RATIO - 1))

    def outputs(self) -> dict[str, float]:
        column = np.empty((len(OUTPUTS), 1))
        read_outputs(self._machine, self._state, column, 0)
        return dict(zip(OUTPUTS, column[:, 0].tolist(), strict=True))

    def advance(self, inputs: Signals) -> dict[str, Array]:
        """Take one value of every input per interval, and return the outputs at the end of each."""
        columns = np.array([inputs[name] for name in INPUTS], dtype=float)
        outputs = np.empty((len(OUTPUTS), columns.shape[1]))
        integrate(
            self._machine,
            self._path,
            self._state,
            self._modes,
            self._openings,
            float(self.parameters.valve_time),
            self._step,
            self._steps,
            columns,
            outputs,
        )
        if not np.isfinite(self._state).all():
            raise ParameterError("the motor model diverged: check the inputs, or lower time_step")
        return dict(zip(OUTPUTS, outputs, strict=True))
