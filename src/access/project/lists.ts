// What "the project" opens and protects, as data. docs/exec.md describes these lists.

const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

/** A name in the lists of dotfiles may have one of these endings too. */
export const CONFIG_ENDING = /\.(jsonc?|json5|ya?ml|toml|ini|xml|[cm]?[jt]sx?)$/;

/** Tools' configuration. Any name that ends in `ignore` counts too. */
export const CONFIGURATION = words(`
  .all-contributorsrc .attw .autorc .babelrc .bazelrc .bowerrc .browserslistrc .c8rc .changeset .clang-format
  .commitlintrc .cspell .cssnanorc .csscomb .csslintrc .czrc .dependency-cruiser .depcheckrc .dprint .editorconfig
  .ember-cli .eleventy .eslint-doc-generatorrc .eslintrc .esmrc .fatherrc .flake8 .flowconfig .graphqlconfig .graphqlrc
  .hintrc .htmlhintrc .htmlnanorc .htmlvalidate .jscpd .jscsrc .jsdoc .jshintrc .knip .ladle .lessrc .linguirc
  .lintstagedrc .ls-lint .madgerc .markdownlint .markdownlint-cli2 .markdownlintrc .markuplintrc .mocharc .ncurc
  .node-version .npmpackagejsonlintrc .nvmrc .nycrc .oxfmtrc .oxlintrc .parcelrc .postcssrc .posthtmlrc .prettierrc
  .pugrc .python-version .ruby-version .remarkrc .rehyperc .releaserc .rustfmt .sass-lint .sassrc .secretlintrc
  .size-limit .solhint .spectral .storybook .stylelintrc .stylintrc .svgo .svgrrc .swcrc .syncpackrc .taprc
  .template-lintrc .terserrc .textlintrc .tool-versions .umirc .versionrc .vitepress .vuepress .watchmanconfig
  .xo-config .yamllint
`);

/** What tools write, and what sites publish. */
export const OUTPUT = words(`
  .angular .astro .cache .contentlayer .docusaurus .eslintcache .expo .generated .next .nitro .nuxt .nx .nyc_output
  .output .parcel-cache .react-router .rollup.cache .rpt2_cache .sass-cache .source .stylelintcache .svelte-kit .swc
  .tanstack .temp .tmp .tsbuildinfo .tshy .tshy-build .tsup .turbo .vinxi .vite .vite-temp .wireit .wxt
  .coverage .mypy_cache .pytest_cache .ruff_cache
  .DS_Store .gitkeep .keep .htaccess .nojekyll .well-known .client .server
`);

/** Those of them that are files, and that a rule may name before they exist. */
export const OUTPUT_FILES = words('.coverage .eslintcache .stylelintcache .tsbuildinfo');

/** May be read, and never changed: other tools run what these hold, unconfined. */
export const RUN_BY_OTHERS = words(`
  .circleci .devcontainer .gitattributes .githooks .github .gitlab-ci .gitmodules .husky .huskyrc .lefthook
  .pnp .pnp.data .pnp.loader .pnpmfile .pre-commit-config .simple-git-hooks .travis
`);

/** Installed packages, besides node_modules. They are protected, and not searched for secrets. */
export const PACKAGE_STORES = words('.pnpm-store .venv .yarn');

/** Closed like every dotfile that is on no list. Tools get these, and `.env*`, as empty files rather than fail. */
export const READ_AS_EMPTY = words('.npmrc');

/** Closed folders and files that builds do without, and that version control or an editor would obey at any depth. */
export const TOOL_SETTINGS = words(`
  .git .hg .jj .svn .claude .cursor .direnv .fleet .history .idea .vs .vscode .windsurf .zed .yarnrc
`);

export const PRIVATE_KEY = /^id_(rsa|dsa|ecdsa|ed25519)(_sk)?$|.\.(key|p8|p12|pfx|jks|keystore|ppk)$/i;
/** A certificate or a private key, which only its text can tell. */
export const PEM_FILE = /.\.pem$/i;

/** The folders of node_modules that tools may write. The first four are made if they are missing. */
export const CACHE_FOLDERS = [
  '.cache',
  '.tmp',
  '.vite',
  '.vite-temp',
  '.astro',
  '.mf',
  '.nitro',
  '.vitest',
  '.vue-global-types',
];
export const USUAL_CACHE_FOLDERS = CACHE_FOLDERS.slice(0, 4);

/** Variables that steer builds and hold no secret. */
export const HARMLESS_VARIABLES = words(`
  NODE_ENV BABEL_ENV BROWSERSLIST BROWSERSLIST_ENV CI CONTINUOUS_INTEGRATION GITHUB_ACTIONS DEBUG SOURCE_DATE_EPOCH
  NODE_NO_WARNINGS UV_THREADPOOL_SIZE DO_NOT_TRACK NEXT_TELEMETRY_DISABLED
  NO_COLOR FORCE_COLOR NODE_DISABLE_COLORS CLICOLOR CLICOLOR_FORCE COLORTERM TERM TERM_PROGRAM TERM_PROGRAM_VERSION COLUMNS LINES
  TZ LANG LANGUAGE LC_ALL LC_COLLATE LC_CTYPE LC_MESSAGES LC_MONETARY LC_NUMERIC LC_TIME
  npm_lifecycle_event npm_package_name npm_package_version npm_config_user_agent
`);

/** Variables that may change a build, but may also hold a secret. They do not pass, and the user is told. */
export const BUILD_VARIABLE =
  /^(VITE_|NEXT_PUBLIC_|NUXT_PUBLIC_|PUBLIC_|REACT_APP_|VUE_APP_|GATSBY_|EXPO_PUBLIC_|NODE_OPTIONS$)/;

/** Variables that describe the machine, the shell or the CI service. Tools look at them, and do well without. */
export const SYSTEM_VARIABLE =
  /^(_|PATH(EXT)?|(OLD)?PWD|HOME\w*|USER\w*|LOGNAME|HOSTNAME|SHELL|SHLVL|COMSPEC|OS(TYPE)?|MSYSTEM|DISPLAY|EDITOR|VISUAL|PAGER|TE?MP(DIR)?|(LOCAL)?APPDATA|SYSTEMROOT|WINDIR|INIT_CWD|NODE|(NO|ALL|HTTPS?)_PROXY)$|^(npm|pnpm|yarn|corepack|node|xdg|lc|term|terminal|ssh|wsl|wt|vscode|github|gitlab|runner|ci)_/i;

/** The fields of a package.json that are no tool's settings. */
export const PLAIN_MANIFEST_FIELDS = words(`
  name version description keywords homepage bugs license author contributors funding repository private type main module
  types exports files bin directories scripts engines packageManager overrides resolutions publishConfig workspaces
  dependencies devDependencies peerDependencies optionalDependencies
`);
