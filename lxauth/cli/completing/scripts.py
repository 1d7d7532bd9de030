"""The completion scripts for bash, zsh and fish.

Each passes what was typed to `lxauth __complete`. The first line of the reply says what its other lines are.
"""

_BASH = r"""# bash completion for lxauth, written by `lxauth completion bash`.

_lxauth() {
    local kind candidate
    COMPREPLY=()
    {
        read -r kind
        while IFS= read -r candidate; do
            COMPREPLY+=("$candidate")
        done
    } < <(command "${1/#\~\//$HOME/}" __complete bash -- "${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null </dev/null)
    case $kind in
        files) compopt -o default 2>/dev/null ;;
        unfinished) compopt -o nospace 2>/dev/null ;;
    esac
    return 0
}

complete -F _lxauth lxauth
"""

_ZSH = r"""#compdef lxauth
# zsh completion for lxauth, written by `lxauth completion zsh`.

_lxauth() {
    local program=${(Q)words[1]}
    local -a reply
    reply=("${(@f)$(command ${program/#\~\//$HOME/} __complete zsh -- \
        "${(@Q)words[2,CURRENT-1]}" "$words[CURRENT]" 2>/dev/null </dev/null)}")
    case $reply[1] in
        files) compset -P '--[^=]#='; _files ;;
        unfinished) compadd -S '' -- "${(@)reply[2,-1]}" ;;
        words) compadd -- "${(@)reply[2,-1]}" ;;
        *) return 1 ;;
    esac
}

if [[ $funcstack[1] == _lxauth ]]; then
    _lxauth "$@"
else
    compdef _lxauth lxauth
fi
"""

_FISH = r"""# fish completion for lxauth, written by `lxauth completion fish`.

function __lxauth_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~/' "$HOME/" -- $words[1])
    set -e words[1]
    command -q $program; or return
    set -l reply (command $program __complete fish -- $words "$current" 2>/dev/null </dev/null)
    if test "$reply[1]" = files
        # For a command that it does not know, fish completes files.
        complete -C "__lxauth_files $current"
    else
        string join \n -- $reply[2..-1]
    end
end

complete -c lxauth -e
complete -c lxauth -f -a '(__lxauth_complete)'
"""

SCRIPTS = {"bash": _BASH, "zsh": _ZSH, "fish": _FISH}
