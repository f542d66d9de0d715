project(
  'tmap-l1',
  'c',
  'cython',
  meson_version: '>=1.5', # the first to find OpenMP for Apple's Clang
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
fs = import('fs')
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('tmap needs GCC or Clang: its vector code uses their extensions')
endif
if host_machine.system() == 'windows' and cc.get_id() != 'clang'
  error('on Windows tmap needs Clang for MinGW: GCC does not align the stack for AVX there')
endif
# Neither flag changes a result; they let loops with comparisons and square roots vectorise.
add_project_arguments('-fno-trapping-math', '-fno-math-errno', language: 'c')

# For Apple's Clang, Meson looks for OpenMP where Homebrew puts it, and Homebrew has left Intel Macs.
# So a libomp that CPPFLAGS and LDFLAGS point to comes first.
openmp = dependency('', required: false)
if host_machine.system() == 'darwin' and cc.get_id() == 'clang' and get_option('openmp').allowed()
  libomp = cc.find_library('omp', has_headers: 'omp.h', required: false)
  if libomp.found()
    openmp = declare_dependency(compile_args: ['-Xpreprocessor', '-fopenmp'], dependencies: libomp)
  endif
endif
if not openmp.found()
  openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
endif
libraries = [openmp, cc.find_library('m', required: false)]

# One source, compiled once for each instruction set; simd/dispatch.c picks one at run time.
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mfma', '-mavx512f', '-mavx512vl', '-mavx512bw', '-mavx512dq'],
  }
endif
simd_tables = []
foreach name, flags : instruction_sets
  simd_tables += static_library(
    'simd_' + name,
    'src/tmap/_runtime/simd/table.c',
    c_args: flags + ['-DSIMD_TABLE=simd_' + name, '-DSIMD_NAME="@0@"'.format(name)],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

cython_args = [
  '-Xboundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-Xwraparound=False',
  '-Xinitializedcheck=False',
  '-Xcdivision=True',
  # These spare the C compiler code that nothing runs. Compiled objects therefore do not pickle.
  '-Xauto_pickle=False',
  '-Xautotestdict=False',
  '-Xbinding=False',
  '-Xoptimize.unpack_method_calls=False',
  # Without binding, stubtest finds signatures only in this form.
  '-Xembedsignature=True',
  '-Xembedsignature.format=clinic',
]

# The modules share one copy of Cython's memoryview code, which halves the build time.
# It has no numerical loop, so it needs little optimisation.
shared_source = custom_target(
  output: '_cython_shared.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cython_shared', shared_source, c_args: '-O1', install: true, subdir: 'tmap')

runtime_sources = files('src/tmap/_runtime/simd/dispatch.c', 'src/tmap/_runtime/system.c')

foreach module : [
  '_core',
  '_engine/adapter',
  '_engine/columns',
  '_engine/direction',
  '_engine/linear',
  '_engine/linesearch',
  '_engine/newton',
  '_engine/path',
  '_engine/predictor',
  '_engine/screening',
  '_engine/smooth',
  '_engine/stopping',
  '_engine/working_set',
  '_families/kernels',
  '_families/loss',
  '_linalg/cholesky',
  '_linalg/face_cg',
  '_linalg/gram_solver',
  '_linalg/group_cg',
  '_linalg/group_gram',
  '_linalg/hessian',
  '_linalg/preconditioner',
  '_linalg/row_weights',
  '_linalg/spanned',
  '_matrix/dense_base',
  '_matrix/dense_columns',
  '_matrix/dense_rows',
  '_matrix/matrix',
  '_matrix/packed',
  '_matrix/packer',
  '_matrix/pairs',
  '_matrix/rounded',
  '_matrix/sparse',
  '_matrix/row_blocks',
  '_penalties/groups',
  '_penalties/l1',
  '_penalties/penalty',
  '_runtime/native',
]
  is_runtime = module == '_runtime/native'
  py.extension_module(
    fs.name(module),
    ['src/tmap' / module + '.pyx', is_runtime ? runtime_sources : []],
    cython_args: cython_args + ['--shared=tmap._cython_shared'],
    # Only the vector loops fuse multiplies with adds, so the rest rounds alike everywhere.
    c_args: '-ffp-contract=off',
    include_directories: 'src/tmap/_runtime',
    dependencies: libraries,
    link_with: is_runtime ? simd_tables : [],
    install: true,
    subdir: fs.parent('tmap' / module),
  )
endforeach

install_subdir(
  'src/tmap',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_runtime/simd', '__pycache__'],
  exclude_files: ['_runtime/system.c', '_runtime/system.h', '_runtime/threads.h'],
  install_tag: 'python-runtime',
)
