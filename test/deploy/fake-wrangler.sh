#!/bin/sh
# Stands in for wrangler. The account is the folder that it lies in, and it fails any call that starts with $FAIL_AT.
cd "$(dirname "$0")" || exit 2
echo "$*" >>calls
case "$*" in
"${FAIL_AT:-never}"*) echo "Authentication error [code: 10000]" >&2 && exit 1 ;;
"d1 list"*) cat databases 2>/dev/null || echo '[{"name": "another", "uuid": "0"}]' ;;
"d1 create"*) [ ! -e databases ] && echo "[{\"name\": \"$3\", \"uuid\": \"1\"}]" >databases ;;
"r2 bucket create"*) mkdir "$4" 2>/dev/null || { echo "The bucket already exists. [code: 10004]" >&2 && exit 1; } ;;
"d1 migrations apply"*) grep -q "\"$4\"" databases ;;
esac
