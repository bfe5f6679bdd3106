std = 'luajit'
max_line_length = false
read_globals = {'_TARANTOOL', string = {fields = {'fromhex'}}}
globals = {'box'}
-- The files of a script are joined into one, in which each sees the locals of those before it.
files['lua/script'] = {
    read_globals = {'plan', 'bytes', 'mp', 'numbers', 'converted', 'server', 'progress', 'fail', 'tuple_of', 'Watch',
        'Shadow', 'in_place', 'copy', 'quarantine', 'belongings', 'objects', table = {fields = {'copy'}}},
    ignore = {'211/fail', '211/tuple_of', '231/converted', '211/converted', '241'},
}
files['lua/put-back.lua'] = {read_globals = {'plan', 'bytes', 'converted'}}
files['lua/rehearsal'] = {read_globals = {'bytes'}, globals = {'requests'}}
files['lua/bytes.lua'] = {ignore = {'241'}}
exclude_files = {'node_modules', 'dist', 'fixtures/upgrades', 'fixtures/formats'}
