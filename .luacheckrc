std = 'luajit'
max_line_length = false
read_globals = {'_TARANTOOL', string = {fields = {'fromhex'}}}
globals = {'box'}
files['lua/apply-plan.lua'] = {read_globals = {'plan'}}
files['lua/rehearsal'] = {read_globals = {'bytes'}, globals = {'requests'}}
files['lua/bytes.lua'] = {ignore = {'241'}}
exclude_files = {'node_modules', 'dist'}
