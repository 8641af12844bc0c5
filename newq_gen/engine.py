"""A problem's kernels on one backend, and the solver on them. ``Model`` is its public face."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from .backends.c.load import CBackend, CKernels
from .backends.c.printer import MissingInC
from .backends.code import Code
from .backends.compiler import CompilerError
from .backends.fallback import Fallback
from .backends.numpy.load import NumpyBackend
from .errors import ProblemError
from .kinds import KINDS
from .layout import Layout
from .problem.columns import NewValues
from .problem.specification import Specification
from .program.build import build_program
from .program.footprint import Footprint, footprint_of
from .program.program import OF_A_PROGRAMME, Program
from .result import Result
from .runtime.kernels import Functions, programme_of, refusing, solver_kernels
from .runtime.overrides import Bounds, Limits, read_bounds, twin, unshared
from .runtime.parameters import Parameters, Values
from .runtime.sampling import Sampler
from .solver.objective import Objective
from .solver.options import DEFAULT_METHOD, Options

if TYPE_CHECKING:
    from .backends.lambdify import LambdifyBackend
    from .backends.native import LibrarySolver, NativeKernels, NativeSolver
    from .backends.native_interior import NativeInterior

BACKENDS = ("auto", "c", "numpy", "lambdify")
Library = TypeVar("Library", bound="LibrarySolver")


class Blueprint(NamedTuple):
    """All that an engine is made from. It holds generated source, so it serves this version's workers and no file."""

    kind: str
    name: str | None
    code: Code
    layout: Layout
    parameters: Parameters
    starts: list[np.ndarray]
    bounds: tuple[np.ndarray, np.ndarray] | None
    sampler: Sampler | None
    has_sigma: bool
    lambdified: "LambdifyBackend | None"
    footprint: Footprint
    loss: tuple[str, float] | None
    loss_terms: Sequence[tuple[int, int]]
    has_sparse_programme: bool


def has_sparse_programme(program: Program) -> bool:
    """Whether the constraints' Jacobian or the Lagrangian's Hessian is sparse."""
    return any(output.is_sparse for name, output in program.outputs.items() if name in OF_A_PROGRAMME)


def build_engine(problem: Specification, backend: str = "auto", program: Program | None = None) -> "Engine":
    program = program or build_program(problem)
    if backend not in BACKENDS:
        raise ProblemError(f"unknown backend {backend!r}; the backends are {', '.join(BACKENDS)}")
    parameters, lambdified = problem.parameter_table(program.formula.integers), None
    if backend == "lambdify":
        from .backends.lambdify import LambdifyBackend

        lambdified = LambdifyBackend(problem, program.formula.integers)
    parts = problem.layout, parameters, problem.starts, problem.bounds, problem.sampler, problem.sigma_name is not None
    footprint = footprint_of(program, problem)
    rest = (problem.loss, problem.scale) if problem.loss else None, program.loss_terms, has_sparse_programme(program)
    blueprint = Blueprint(problem.kind, problem.name, Code(program), *parts, lambdified, footprint, *rest)
    return Engine(blueprint, backend)


class Engine:
    def __init__(self, blueprint: Blueprint, backend: str) -> None:
        self._blueprint, self.kind, self.name = blueprint, KINDS[blueprint.kind], blueprint.name
        self.layout, self.starts, self.bounds = blueprint.layout, blueprint.starts, blueprint.bounds
        self.is_sparse, self.numpy = blueprint.code.is_sparse, NumpyBackend(blueprint.code)
        self.shape, self.is_large = blueprint.code.shape, blueprint.code.is_large
        self.has_sparse_programme = blueprint.has_sparse_programme
        wants_c = backend in ("auto", "c")
        self.fallback = Fallback(is_allowed=backend == "auto")
        self._c = _load_c(blueprint.code, self.numpy, self.fallback) if wants_c else None
        self.backend = "lambdify" if blueprint.lambdified else "c" if self._c else "numpy"
        # What a copy asks for, since it may be made where there is no compiler.
        self.backend_elsewhere = "auto" if wants_c else self.backend
        self.footprint = blueprint.footprint
        (self.footprint.in_c if self._c else self.footprint.in_numpy).require()
        self._plans: dict[str, object] = {}
        self.default = self._bind_values(blueprint.parameters.defaults)

    def __reduce__(self) -> tuple[type["Engine"], tuple[Blueprint, str]]:
        return Engine, (self._blueprint, self.backend_elsewhere)

    def bind(self, parameters: NewValues | None = None) -> "Bound":
        return self.default if parameters is None else self._bind_values(self._blueprint.parameters.merged(parameters))

    def bind_to_solve(self, parameters: NewValues | None) -> "Bound":
        if parameters is None or not self.default.objective.programme:
            return self.bind(parameters)
        table = self._blueprint.parameters
        return self._bind_values(unshared(table.merged(parameters), table.defaults))

    def limits(self, bounds: Bounds) -> Limits | None:
        """The problem's bounds, with these in the place of some."""
        if not self.kind.takes_bounds and bounds:
            raise ProblemError(f"a problem of the kind {self.kind.name!r} takes no bounds")
        return read_bounds(bounds, self.layout, self.bounds)

    def within(self, bounds: Bounds | None) -> "Engine":
        """An engine on the same kernels, with some bounds overridden."""
        if bounds is None:
            return self
        other, limits = twin(self), self.limits(bounds)
        other._blueprint, other.bounds = self._blueprint._replace(bounds=limits), limits
        other.default = self.default.within(limits)
        return other

    def settled(self, parameters: NewValues | None) -> Values | None:
        """The given values as checked arrays, so that a table is read once, and here, for any number of solves."""
        if parameters is None:
            return None
        table = self._blueprint.parameters
        return {name: value for name, value in table.merged(parameters).items() if value is not table.defaults[name]}

    def _bind_values(self, values: Values) -> "Bound":
        return Bound(self, values, *self.functions_at(values))

    def functions_at(self, values: Values) -> tuple[Functions, CKernels | None]:
        functions: Functions
        if compiled := self._c.bind(values) if self._c else None:
            functions = {**compiled.functions(), **self._spare_functions(values)}
        else:
            functions = self.numpy.bind(values)
        if lambdified := self._blueprint.lambdified:
            return lambdified.functions(values, self.numpy.generated(values)), None
        refusal = self._blueprint.code.refusal
        return refusing(functions, refusal) if refusal else functions, compiled

    def _spare_functions(self, values: Values) -> Functions:
        """They are compiled when one is first called."""
        if not (names := self._blueprint.code.spare_kernels):
            return {}
        functions = functools.cache(
            lambda: self._spare.bind(values).functions() if self._spare else self.numpy.bind(values)
        )

        def call(name: str, *arguments: object) -> object:
            return functions()[name](*arguments)

        return {name: functools.partial(call, name) for name in names}

    @functools.cached_property
    def _spare(self) -> CBackend | None:
        return _load_c(self._blueprint.code, self.numpy, self.fallback, is_spare=True)

    def objective_of(self, functions: Functions, values: Values) -> Objective:
        blueprint = self._blueprint

        def objective(own: Values) -> Objective:
            bound, outline = functions if own is values else self.functions_at(own)[0], blueprint.code.outline
            return Objective(
                **vars(solver_kernels(bound)),
                programme=programme_of(bound, outline) if outline else None,
                layout=self.layout,
                bounds=self.bounds,
                explain=functools.partial(self.numpy.explain, own),
                times=blueprint.code.times,
                has_room=self.footprint.to_factorise.is_met(),
                has_sigma=blueprint.has_sigma,
                loss=blueprint.loss,
                loss_terms=blueprint.loss_terms,
                plans=self._plans,
            )

        return blueprint.sampler.objective(objective, values) if blueprint.sampler else objective(values)


class Bound:
    """An engine at one set of parameter values."""

    def __init__(self, engine: Engine, parameters: Values, functions: Functions, compiled: CKernels | None) -> None:
        self.parameters, self.functions, self._compiled = parameters, functions, compiled
        self._kind, self._fallback, self._is_large = engine.kind, engine.fallback, engine.is_large
        self._need, self._has_sparse_programme = engine.footprint.to_solve, engine.has_sparse_programme
        if engine.kind.solve:
            self.objective = engine.objective_of(functions, parameters)

    def within(self, limits: Limits | None) -> "Bound":
        """The same kernels under other bounds."""
        other, objective = twin(self), twin(self.objective)
        other.objective, objective.bounds = objective, limits
        other.native, other.native_interior = (
            _bounded(self.native, objective),
            _bounded(self.native_interior, objective),
        )
        return other

    def in_python(self, objective: Objective) -> "Bound":
        """One whose solves go through these kernels, and never into the C solver."""
        other = twin(self)
        other.objective, other.native, other.native_interior = objective, None, None
        return other

    @functools.cached_property
    def kernels(self) -> "NativeKernels | None":
        """The compiled kernels, if the C solver can run on them."""
        compiled = self._compiled
        if compiled is None or self._is_large or self._kind.run is None:
            return None
        from .backends.native import NativeKernels

        return NativeKernels.of(compiled)

    @functools.cached_property
    def native(self) -> "NativeSolver | None":
        if self.kernels is None or self.objective.has_constraints:
            return None
        from .backends.native import NativeSolver

        return NativeSolver(self._kind, self.objective, self.kernels, self._fallback)

    @functools.cached_property
    def native_interior(self) -> "NativeInterior | None":
        if self._compiled is None or self.objective.programme is None:
            return None
        from .backends.native_interior import NativeInterior

        self._need.require()
        return NativeInterior(self.objective, self._compiled, self._fallback, self._kind.concluding(self._is_large))

    def solve(self, start: np.ndarray, options: Options, multipliers: np.ndarray | None = None) -> Result:
        """``multipliers`` are an earlier solve's, one for each row of the programme."""
        if (programme := self.objective.programme) is None:
            return self._solve_ordinary(start, options)
        if programme.outline.constraints:
            return self._solve_interior(start, options, multipliers)
        from .kinds.constrained import solve_kinked

        return solve_kinked(self.objective, self._solve_interior, self._solve_ordinary, start, options, multipliers)

    def _solve_interior(self, start: np.ndarray, options: Options, multipliers: np.ndarray | None) -> Result:
        if self.native_interior and (result := self.native_interior.solve(start, options, multipliers)) is not None:
            return result
        from .kinds.constrained import Interior
        from .linalg.kkt import Kkt
        from .linalg.sparse_kkt import SparseKkt

        self._need.require()
        kkt = SparseKkt(self.objective.plans) if self._has_sparse_programme else Kkt()
        return Interior(self.objective, kkt, self._kind.concluding(self._is_large)).solve(start, options, multipliers)

    def _solve_ordinary(self, start: np.ndarray, options: Options) -> Result:
        if self.native and (result := self.native.solve(start, options)) is not None:
            return result
        from .baselines.methods import ALL_METHODS

        if options.method == DEFAULT_METHOD:
            self._need.require()
        solve = self._is_large and self._kind.solve_sparse or self._kind.solve
        assert solve
        return solve(self.objective, start, options, ALL_METHODS)

    def holomorphic_many(self, points: np.ndarray) -> np.ndarray:
        """g, g' and g'' at each point, as three rows."""
        return self.functions["holomorphic_many"](np.array(points, complex).ravel())


def _bounded(solver: "Library | None", objective: Objective) -> "Library | None":
    if solver:
        (solver := twin(solver)).take_bounds(objective)
    return solver


def _load_c(code: Code, numpy: NumpyBackend, fallback: Fallback, is_spare: bool = False) -> CBackend | None:
    try:
        return CBackend(code, numpy, is_spare)
    except CompilerError as error:
        fallback.take(error, "NumPy backend")
    except MissingInC:
        if not fallback.is_allowed:
            raise
    return None
