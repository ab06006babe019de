euler_sources = files(
  'blocks.f90',
  'boundary.f90',
  'drivers.f90',
  'factor.f90',
  'fourth.f90',
  'gas.f90',
  'gauges.f90',
  'graph.f90',
  'interior.f90',
  'jacobian.f90',
  'metrics.f90',
  'prefetch.c',
  'products.f90',
  'sweep.f90',
  'viscosity.f90',
)
foreach name : ['boundary', 'interior', 'metrics', 'viscosity']
  foreach suffix : ['_d', '_b', '_b_d'] + (name == 'interior' ? ['_t', '_a', '_a_d'] : [])
    euler_sources += files('../generated/euler' / name + suffix + '.f90')
  endforeach
endforeach

kernels += {'euler': [euler_sources, runtime]}
# The four equations of a node fill one vector register, but only if gfortran vectorises their
# loops before it unrolls them.
euler_flags = meson.get_compiler('fortran').get_supported_arguments(
  '--param=max-completely-peel-times=2',
  '-finline-limit=600',
  '-fno-semantic-interposition',
)
