# SPDX-License-Identifier: MIT
# shellcheck shell=bash
#
# Completion for bash. `zygote complete` knows the commands, the options and the daemon's names.
# Neither what was typed nor its answer is ever expanded, as `compgen -W` would.

_zygote() {
	# shellcheck disable=SC2034 # _init_completion sets all four
	local cur prev words cword
	local typed=$2 kind word

	_init_completion -n '=:' || return
	{
		read -r kind
		while IFS=$'\t' read -r word _; do
			[[ $word != "$typed"* ]] || COMPREPLY+=("$word")
		done
	} < <("${1/#\~\//$HOME/}" complete "${words[@]:1:cword-1}" "$cur" 2>/dev/null)

	case $kind in
	files) compopt -o default ;;
	programs)
		compopt -o filenames
		mapfile -t COMPREPLY < <(compgen -c -- "$typed")
		;;
	users) mapfile -t COMPREPLY < <(compgen -u -- "$typed") ;;
	groups) mapfile -t COMPREPLY < <(compgen -g -- "$typed") ;;
	esac
}

complete -F _zygote zygote
complete -F _longopt zygoted zygote-bench
