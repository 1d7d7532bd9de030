# bash completion for lxauth, written by `lxauth completion bash`.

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
