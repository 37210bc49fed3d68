#compdef zygote zygoted zygote-bench
# SPDX-License-Identifier: MIT
#
# Completion for zsh. `zygote complete` knows the commands, the options and the daemon's names.

if [[ $service != zygote ]]; then
	_gnu_generic
	return
fi

local program=${(Q)words[1]/#\~\//$HOME/}
local -a answer choices

answer=("${(@f)$($program complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
compset -P 1 '--*='

case $answer[1] in
files) _files ;;
programs) _command_names -e ;;
users) _users ;;
groups) _groups ;;
words)
	choices=("${(@)answer[2,-1]/$'\t'/:}")
	_describe zygote choices
	;;
*) return 1 ;;
esac
