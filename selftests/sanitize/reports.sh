#!/bin/sh
# SPDX-License-Identifier: MIT
#
# reports.sh DIRECTORY: show the sanitizers' reports in DIRECTORY, and fail if there is any.
set -eu

cd "$1"
status=0
for report in *; do
	[ -e "$report" ] || continue
	echo "$1/$report:"
	head -n 60 "$report"
	status=1
done
exit $status
