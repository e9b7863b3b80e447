from .axes import arrange as arrange
from .codebook_file import read_codebook as read_codebook
from .options import ReadOptions as ReadOptions
from .recording import Recording as Recording
from .recording import read_recording as read_recording
