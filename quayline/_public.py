"""Every public name and its home. Type checkers read this file, and so does `quayline/__init__.py`,
which loads each name when it is first used."""

from agents.berth.interface import BerthPlan, BerthState, BerthStrategy
from agents.berth_planning.first_fit import first_fit
from agents.berth_planning.outlook import Outlook, Pace
from agents.berth_planning.problem import Problem, QuayLimits, Quays
from agents.freeway.interface import FreewayState, FreewayStrategy
from agents.messages import (
    Berthing,
    BlockedLanes,
    BoxesReady,
    CapacityLoss,
    CargoMoved,
    CargoOrder,
    CarriagewayState,
    ChannelClosure,
    Charge,
    Closure,
    CostLine,
    CostLines,
    CraneFailure,
    DetectorFault,
    DetectorReadings,
    DisruptionEnd,
    Diversion,
    Episode,
    ExportsElsewhere,
    FleetState,
    FreewayCommand,
    GangLoss,
    GateClosure,
    GateDepartures,
    GateMove,
    ImportsUnclaimed,
    LaneBlockage,
    LimitRules,
    LineOrders,
    LocalPlan,
    LowWater,
    MeasureTaken,
    MeterFault,
    NetworkState,
    OnwardCargo,
    Override,
    PassageCount,
    QuayAssignments,
    QuayClosure,
    QuayState,
    RampReading,
    RoadForecast,
    RoadState,
    Schedule,
    StationReading,
    Stay,
    TerminalState,
    Transfer,
    TransferOrders,
    TravelTimes,
    Trip,
    TripsEnded,
    TruckArrivals,
    TruckBookings,
    TruckTrips,
    Vessel,
    VesselArrival,
    VesselCall,
    VesselDelay,
)
from agents.metanet.parameters import Metanet
from agents.port.interface import PortState, PortStrategy, QuayChoice
from agents.region.interface import Diversions, OtherPort, QuayOutlook, RegionState, RegionStrategy
from agents.routing.flows import Day, Flow
from agents.routing.network import GroundLink, Network, Port, SeaLink, Ships, Zone
from agents.trucks.interface import (
    Dispatch,
    GateOutlook,
    ReadyBoxes,
    StreetTurn,
    TrucksStrategy,
    TruckState,
)
from broker.agent import Agent, Context, Turn
from broker.errors import InputError, QuaylineError, RoleFailure, StateError
from broker.streams import stream
from broker.wire import Kpi, Ledger, Message, Tally
from quayline.calibration.calibrating import calibrate
from quayline.calibration.findings import (
    Calibration,
    CalibrationFailed,
    CalibrationResult,
    FittedBottleneck,
    FittedParameter,
    RoadCalibration,
    Trial,
)
from quayline.calibration.from_records.runner import ImportedPort, port
from quayline.calibration.validating import ValidationResult, validate
from quayline.execution.launch import RunFailed, run
from quayline.execution.resume import resume
from quayline.execution.run_folder import open_run
from quayline.execution.stepping import Snapshot, Stepper
from quayline.execution.viewing import Viewer, view
from quayline.experiments.assess.findings import Assessment, CaseResult, CaseRun, Evidence, Verdict
from quayline.experiments.assess.runner import AssessFailed, AssessResult, assess
from quayline.experiments.compare.findings import Comparison, Difference
from quayline.experiments.compare.runner import CompareFailed, CompareResult, compare
from quayline.experiments.forecast.findings import (
    Band,
    Forecast,
    ForecastDay,
    PastForecast,
    Prospect,
    ShipForecast,
    Skill,
)
from quayline.experiments.forecast.runner import ForecastFailed, ForecastResult, forecast
from quayline.experiments.intervals import Estimate
from quayline.experiments.replay import FieldGaps, Gap, ReplayResult, replay
from quayline.experiments.study.findings import (
    BestSet,
    EventFindings,
    Findings,
    FullCheck,
    HazardFindings,
    MeasureTerms,
    PlanFindings,
    RangeFindings,
    YearlyFindings,
)
from quayline.experiments.study.runner import StudyFailed, StudyResult, study
from quayline.experiments.sweep.findings import Sweep, SweptRun
from quayline.experiments.sweep.runner import SweepResult, sweep
from quayline.planning.berth.plan import CallPlan, MissedRequest, PlannedCall
from quayline.planning.berth.runner import BerthResult, berth
from quayline.planning.route import RouteResult, Routing, route
from quayline.policies import Policy
from quayline.results.effect import DisruptionEffect
from quayline.results.formatting import Display
from quayline.results.live_summary import Controller, Limit, LiveSummary, Pacing
from quayline.results.result import FolderResult, RunResult, Tables
from quayline.results.spells import LimitSpell as LimitSpell
from quayline.results.summary import EngineHours, Failure, Summary
from quayline.results.validation import (
    Agreement,
    ComparedSeries,
    ReadingCounts,
    RoadComparison,
    RoadPart,
    RoadScore,
    StationDay,
    Validation,
)
from quayline.rl import BerthEnv, FreewayEnv, PortEnv, TrucksEnv
from quayline.tools.check import CheckProblem, CheckResult, check
from quayline.tools.roads import ImportedRoad, SumoIds, SumoPart, corridor, ids
from scenarios.tables.account import ColumnRead
from sumo_net.corridor import Binding, Carriageway, Corridor, Point, Ramp, Section, Segment, Signal
from sumo_net.demand import Demand
