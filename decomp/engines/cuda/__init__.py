"""The thesis's LMS and NLMS filters on a GPU, through CuPy.

The kernels are compiled and checked on a CPU, and have not yet been run or timed on a GPU; see
``docs/gpu.md``. `source` assembles ``kernels/*.cu``, `device` makes every CuPy call, `filter` keeps a
recording's state on the device, `engine` puts that behind the published engines, and `batch` runs several
recordings in each launch.
"""
