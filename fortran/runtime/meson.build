# Add `runtime` to the sources of every kernel that has an adjoint.
runtime = files('stack.c')

# fpsens.wrap compiles it again, with the user's code.
py.install_sources(runtime, subdir: 'fpsens/wrapping/native')
