# fish completion for lxauth, written by `lxauth completion fish`.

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
