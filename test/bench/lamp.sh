#!/bin/bash
# lamp.sh SECONDS: Apache, PHP and MariaDB on loopback, under eight clients. Prints a line of JSON every two seconds,
# and the clients' tally at the end. Only for the lab's guest. The first run there builds the database.
set -eu
dir=$HOME/lamp
modules=/usr/lib/apache2/modules
mkdir -p "$dir/www" "$dir/ini"
sql() { mariadb --no-defaults --socket="$dir/socket" "$@"; }

[ -d "$dir/data" ] || mariadb-install-db --no-defaults --datadir="$dir/data" --skip-test-db --auth-root-socket-user="$USER" >/dev/null 2>&1
mariadbd --no-defaults --datadir="$dir/data" --socket="$dir/socket" --skip-networking --skip-grant-tables \
  --max-heap-table-size=256M --log-error="$dir/mariadb.log" 2>/dev/null &
database=$!
until sql -e 'select 1' >/dev/null 2>&1; do sleep 0.5; done
# A table in memory is emptied by a restart, so every run fills it from one thread, and then all threads read it.
sql -e 'create database if not exists site; use site;
  create table if not exists visits (page int, seconds int, agent char(200)) engine=memory charset=latin1;
  insert into visits select seq % 100, seq % 61, seq from seq_1_to_300000'

printf 'extension=%s\n' mysqlnd mysqli >"$dir/ini/php.ini"
cat >"$dir/www/index.php" <<PHP
<?php
\$site = new mysqli(null, '$USER', null, 'site', null, '$dir/socket');
\$page = random_int(0, 99);
if (\$site->query("select count(*), avg(seconds) from visits where page = \$page")->fetch_row()[0] != 3000) http_response_code(500);
echo 'ok';
PHP
cat >"$dir/httpd.conf" <<CONF
ServerName localhost
Listen 127.0.0.1:8080
PidFile $dir/httpd.pid
ErrorLog $dir/httpd.log
DefaultRuntimeDir $dir
DocumentRoot $dir/www
LoadModule mpm_prefork_module $modules/mod_mpm_prefork.so
LoadModule authz_core_module $modules/mod_authz_core.so
LoadModule php_module $(echo $modules/libphp*.so)
PHPIniDir $dir/ini
StartServers 8
SetHandler application/x-httpd-php
CONF
PHP_INI_SCAN_DIR='' setsid apache2 -f "$dir/httpd.conf" -DFOREGROUND &
server=$!
url=http://127.0.0.1:8080/index.php
until ab -q -n 1 "$url" >/dev/null 2>&1; do sleep 0.5; done

migrated() { awk '$1 == "pgmigrate_success" { print int($2 / 256) }' /proc/vmstat; }
before=$(migrated) SECONDS=0
ab -q -s 120 -c 8 -t "$1" -n 100000 "$url" >"$dir/clients" &
while kill -0 $! 2>/dev/null; do
  echo "{\"seconds\":$SECONDS,\"movedMiB\":$(($(migrated) - before))}"
  sleep 2
done
awk '/^Complete requests/ { done = $3 } /^(Failed requests|Non-2xx responses)/ { failed += $3 } END { print "requests " done " failed " failed + 0 }' "$dir/clients"
kill $server $database
wait
