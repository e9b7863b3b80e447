from .optim import DriftOptimizer as DriftOptimizer
from .policies import BeamTracker as BeamTracker
from .policies import DriftGPUCB as DriftGPUCB
from .policies import RestartGPUCB as RestartGPUCB
from .policies import Site as Site
from .radio import Codebook as Codebook

__version__: str
