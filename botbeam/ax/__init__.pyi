from .beams.strategy import allow as allow
from .beams.strategy import best_beam as best_beam
from .beams.strategy import generation_strategy as generation_strategy
from .beams.strategy import predict as predict
from .drift.strategy import best_parameters as best_parameters
from .drift.strategy import drift_strategy as drift_strategy
