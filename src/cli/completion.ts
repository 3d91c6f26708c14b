import type { Command } from '@oclif/core';
import { OPTION_KEYS, OPTIONS, nameOf } from '../core/settings/options.js';
import { POLICY_NAMES } from '../policy/resolve.js';

type Commands = readonly Pick<Command.Loadable, 'id' | 'flags' | 'args'>[];

const VALUES = new Map<string, readonly string[] | undefined>([
  ...OPTION_KEYS.map((key) => [nameOf(key), OPTIONS[key].kind.choices] as const),
  ['policy', POLICY_NAMES],
]);

function wordsOf({ flags, args }: Commands[number]): string[] {
  const negations = Object.values(flags).filter((flag) => flag.type === 'boolean' && flag.allowNo);
  return [
    ...Object.values(args).flatMap((arg) => (arg.options as string[] | undefined) ?? []),
    ...[...Object.keys(flags), ...negations.map((flag) => `no-${flag.name}`), 'help'].map(
      (name) => `--${name}`,
    ),
  ];
}

/** After `--` the words are the job's, so it completes a command and then files. zsh runs this too. */
function bash(commands: Commands): string {
  const values = [...VALUES].flatMap(([name, choices]) =>
    choices ? `    --${name}) choices='${choices.join(' ')}' ;;` : [],
  );
  return `_dino() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]} choices= word
  if [ "$previous" = -- ]; then
    COMPREPLY=($(compgen -c -- "$current"))
    return
  fi
  for word in "\${COMP_WORDS[@]:1:$COMP_CWORD}"; do
    [ "$word" = -- ] && [ "$current" != -- ] && return
  done
  [ "$previous" = = ] && previous=\${COMP_WORDS[COMP_CWORD - 2]}
  case $previous in
${values.join('\n')}
  esac
  [ "$current" = = ] && current=
  [ "$COMP_CWORD" = 1 ] && choices='${commands.map(({ id }) => id).join(' ')} --help --version'
  [ -n "$choices" ] || case \${COMP_WORDS[1]} in
${commands.map((command) => `    ${command.id}) choices='${wordsOf(command).join(' ')}' ;;`).join('\n')}
  esac
  COMPREPLY=($(compgen -W "$choices" -- "$current"))
}
complete -o default -F _dino dino`;
}

export const COMPLETIONS = {
  bash,
  zsh: (commands: Commands): string =>
    `(( $+functions[compdef] )) || { autoload -U compinit && compinit; }\nautoload -U bashcompinit && bashcompinit\n${bash(commands)}`,
};
