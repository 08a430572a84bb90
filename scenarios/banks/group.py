"""One `[[banks]]` table of a scenario."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from abm.bank import Bank
from abm.kinds import kind_named
from abm.kinds.cohort import Cohort
from policies.commercial.problem import CommercialBusiness
from policies.economy import EconomyLaw
from policies.errors import InputError
from policies.parameters import Values, parameter, unknown
from scenarios.banks import parameters
from scenarios.banks.inferred import TYPICAL
from scenarios.banks.parameters import Traits
from scenarios.banks.peers import PEER_GROUPS
from scenarios.data.frames import as_key

MOST_BANKS = 5_000_000
_MOST_PEER_GROUPS = 200
# The fit sets min_loans itself, and the shock's own step is like any other of the crisis.
_BEFORE_THE_FIT = {"min_loans": 0.0, "prime_shock_pd": None, "risky_shock_pd": None}
OF_THE_FIT = (
    "calibrate",
    "calibration_regime",
    "peer_groups",
    "estimates",
    "loan_response",
    "run_share",
    "luck_slope",
    "mishap_slope",
    "construction_skew",
)
_FILE_OPTIONS = ("date", "decimal", "encoding", "columns", "unit")


class Banks(Traits):
    """A group of banks: `Banks(count=100, cost_of_equity=0.04)`, `Banks(file="banks.csv")`, or the built-in ones.

    `file` may also be a DataFrame. The parameters of its kind go beside the keys below.
    """

    kind: str = parameter("commercial", "One of the kinds that `bankabm list` shows")
    count: int | None = parameter(None, "This many identical banks, each at its barrier", ge=1, le=MOST_BANKS)
    like: Literal["community", "large"] | None = parameter(
        None, "With count: fit them to a typical US bank of this size, with the estimated parameters"
    )
    size: float = parameter(
        1.0,
        "Assets of each of those; with like and unset, the typical bank's in thousands of dollars",
        "amount",
        ge=1e-9,
        le=1e18,
    )
    file: str | None = parameter(None, "Instead, a table of banks; with neither, the built-in population")
    date: str | None = parameter(None, "Which of the file's dates to use; unset, the latest")
    decimal: Literal[".", ","] | None = parameter(None, "The file's decimal mark, where it is ambiguous")
    encoding: str | None = parameter(None, "The file's text encoding, where it is ambiguous")
    columns: dict[str, str | tuple[str, ...]] | None = parameter(
        None, 'The header of each field, as in {assets = "BHCK2170", equity = ["Capital", "Reserves"]}; a list is a sum'
    )
    unit: str | None = parameter(
        None, 'Of size or the file\'s amounts, such as "million euros", where headers do not say'
    )
    insured_share: float | None = parameter(
        None,
        "Insured deposits; unset, as the file says or as is usual for the kind",
        "share of liabilities",
        ge=0,
        le=1,
    )
    calibrate: bool = parameter(
        True, "Fit commercial banks' peer groups to their balance sheets; keys given here stay fixed"
    )
    estimates: str | dict[str, float | dict[str, float | str]] | None = parameter(
        None, "For the fit: a file that `bankabm estimate` wrote, or a table of values; unset, the bundled estimates"
    )
    peer_groups: int = parameter(
        PEER_GROUPS, "For the fit: about this many; fewer are quicker, and rougher", ge=1, le=_MOST_PEER_GROUPS // 2
    )
    calibration_regime: str | None = parameter(
        None, "The preset to fit under; unset, that of the file's date; basel, the Basel accord of that date"
    )
    start: Literal["data", "barrier"] = parameter(
        "data", "Commercial banks open with their own capital, or as if long used to the regime"
    )
    agent: type[Bank] | None = parameter(None, "In Python: a subclass of Bank that makes these banks' decisions")
    peers: tuple[dict[str, Any], ...] = parameter(
        (), "Fitted peer groups, as `bankabm calibrate` writes them: ids and parameters"
    )
    fitted_to: str | None = parameter(None, "With those, for a file without ids: a checksum of its rows' order")
    version: Literal[1] | None = parameter(
        None, "1 reads banks as bankabm 0.1 did; opening a scenario that it saved sets this"
    )
    own: dict[str, Any] = {}  # noqa: RUF012  (pydantic copies it)

    @model_validator(mode="before")
    @classmethod
    def _gather_own_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        common = {name: value for name, value in values.items() if name in cls.model_fields}
        if isinstance(common.get("agent"), str):
            raise InputError(
                f"agent = {common['agent']!r} is a Python class, which a file cannot supply: build this group in Python"
            )
        common |= {name: as_key(common[name]) for name in ("file", "estimates") if name in common}
        if common.get("date") is not None:  # TOML parses dates
            common["date"] = str(common["date"])
        own = common.get("own", {})
        return common | {
            "own": own | {k: v for k, v in values.items() if k not in common} if isinstance(own, dict) else own
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.count is not None and self.file is not None:
            raise InputError("give count or file, not both")
        if self.like and (self.count is None or not self.cohort.fits_data or not self.calibrate):
            raise InputError("like goes with a count of commercial banks, and with calibrate = true")
        if self.estimates is not None and not (self.needs_fit or self.peers):
            raise InputError("estimates are for banks that are fitted: give a file or like, with calibrate = true")
        stray = [name for name in _FILE_OPTIONS if getattr(self, name) is not None]
        if self.file is None and stray and not (self.count and stray == ["unit"]):
            raise InputError(f"{stray[0]} says how to read a bank file, but there is no file")
        if self.count is None and self.size != 1:
            raise InputError("size goes with count: other banks bring their own size")
        if (self.agent or self.peers) and not self.cohort.fits_data:
            raise InputError(f"agent and peers are for commercial banks, not for kind = {self.kind!r}")
        if len(self.peers) > _MOST_PEER_GROUPS:
            raise InputError(f"there are {len(self.peers):,} peers, and the limit is {_MOST_PEER_GROUPS}")
        for peer in self.peers:
            ids = peer.get("ids", [] if self.like else None)
            if not isinstance(ids, list) or not all(type(one) is int and 0 <= one < 2**63 for one in ids):
                raise InputError("each of peers needs ids, a list of whole numbers")
        valid = [key.name for key in self.cohort.own_keys()]
        for own in self.peer_parameters():
            for name in own:
                if name not in valid:
                    raise InputError(
                        unknown(f"key for {self.kind} banks", name, valid + [k.name for k in self.describe()])
                    )
            self.cohort.Problem(**own)
        return self

    @property
    def cohort(self) -> type[Cohort]:
        return kind_named(self.kind)

    @property
    def needs_fit(self) -> bool:
        return (self.count is None or bool(self.like)) and self.calibrate and self.cohort.fits_data and not self.peers

    @property
    def is_estimated(self) -> bool:
        """Whether they have the estimated parameters, and are not textbook banks or a fit that 0.1 saved."""
        return self.needs_fit or self.estimates is not None

    @property
    def is_version_1(self) -> bool:
        return self.version == 1

    def estimated(self) -> dict[str, float]:
        """The system-wide parameters. Your own resolution_cost holds for every size, unless you give its slope."""
        found = parameters.values(self.estimates) | ({"resolution_slope": 0.0} if "resolution_cost" in self.own else {})
        return found | {name: getattr(self, name) for name in Traits.model_fields if getattr(self, name) is not None}

    def shared_parameters(self) -> dict[str, float | None]:
        """The estimates that are keys of each bank's problem."""
        if not self.is_estimated:
            return {}
        estimated = parameters.values(self.estimates).items()
        return _BEFORE_THE_FIT | {name: value for name, value in estimated if name in CommercialBusiness.model_fields}

    def peer_parameters(self) -> tuple[Values, ...]:
        """Each peer group's parameters: the user's own before the fit's, and those before the estimates."""
        shared = self.shared_parameters()
        return tuple(shared | {k: v for k, v in peer.items() if k != "ids"} | self.own for peer in self.peers or ({},))

    def replace(self, **changes: Any) -> Self:
        """Other banks drop what described the old ones: their source, their fit and another kind's parameters."""
        outdated = self._outdated_by(changes)
        kept = {name: value for name, value in self.given().items() if name not in outdated}
        if changes.keys() & {"file", "like"} and {"kind", "calibrate", "start", "own"} <= kept.keys():
            # A stored scenario spells out every default, and those must not overrule a new fit.
            defaults = {key.name: key.default for key in self.cohort.own_keys()}
            kept["own"] = {name: value for name, value in self.own.items() if value not in (defaults[name], [])}
        return type(self)(**kept | changes)

    def _outdated_by(self, changes: Values) -> set[str]:
        outdated: set[str] = set()
        count, like = changes.get("count", None if "file" in changes else self.count), changes.get("like", self.like)
        if count is None and self.count is not None:
            outdated |= {"count", "size", "unit", "like"}
        if count is not None and self.count is None:
            outdated |= {"file", *_FILE_OPTIONS}
        if self.like and like != self.like and self.size == TYPICAL["like"][self.like]["assets"]:
            outdated |= {"size", "unit"}
        if changes.get("kind", self.kind) != self.kind:
            outdated |= {"own", "like", "estimates"}
        if changes.keys() & {"count", "like", "file", "date", "columns", "kind", *OF_THE_FIT}:
            outdated |= {"peers", "fitted_to", "version"}
            if changes.get("calibrate") is False or (count is not None and not like):
                outdated.add("estimates")
        return outdated

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, as a scenario file would give them."""
        settled = {*self.peer_parameters()[0], *self.cohort.set_by, *EconomyLaw.model_fields}
        keys = self.model_dump(exclude={"own", "agent", "peers"}) | {"agent": self.agent and self.agent.__qualname__}
        if not self.needs_fit:
            keys |= {key.name: key.default for key in self.cohort.own_keys() if key.name not in settled}
        if self.peers:
            return keys | self.own | {"peers": list(self.peers)}
        return keys | self.cohort.Problem(**self.peer_parameters()[0]).model_dump(include=set(self.own))
