from sites.store.provisioning import add_queue, create_site
from tests.sites.admin.test_setting_up import upload
from tests.sites.admin.test_upload_choices import COLUMNS, WORDS, choose, export, finish


def test_a_queue_that_was_left_out_is_read_once_the_site_has_it(administrator):
    site = create_site("centre", ["A", "B"], queues=["600", "help"])
    page = upload(administrator, site, export(18), _preview="").url
    choose(administrator, page, "_preview", **COLUMNS)
    choose(administrator, page, "_import", **WORDS, **{"601": "out"})
    assert site.calls.count() == 6
    add_queue(site, "601")
    upload(administrator, site, export(19))
    finish()
    assert site.calls.count() == 18
